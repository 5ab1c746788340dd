"""The syntax of bilby's `.prior` files. They look like Python, but are never evaluated."""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.priors.files.families import check_family, named_distribution

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
_CONSTANTS = {"pi": np.pi, "inf": np.inf, "nan": np.nan}
# NumPy and astropy print these around a plain value.
_WRAPPERS = {"float64", "float32", "int64", "int32", "str_", "array", "Unit"}
_TEXT_OR_COMMENT = re.compile(r"""'[^']*'|"[^"]*"|#.*""")
# astropy prints a cosmology with its units, which is not Python. Its brackets nest once.
_COSMOLOGY = re.compile(r"\bcosmology\s*=\s*(?:\w+\.)*(\w+\((?:[^()]|\([^()]*\))*\))")


def bilby_entries(lines: list[str]) -> dict[str, ast.expr]:
    """The syntax tree of the right-hand side of each statement `name = ...`."""
    entries: dict[str, ast.expr] = {}
    for number, statement in _statements(lines):
        name, _, text = (part.strip() for part in statement.partition("="))
        node = _syntax_tree(text)
        if node is None or not name.isidentifier() or name in entries:
            raise InputError(
                f"line {number} does not give a new parameter as name = Distribution(...): "
                f"{statement[:60]!r}"
            )
        entries[name] = node
    return entries


def _statements(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Each statement, and the number of its first line. It runs on while a bracket is open."""
    pending: dict[int, str] = {}
    depth = 0
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith("#"):
            continue
        pending[number] = line
        code = _TEXT_OR_COMMENT.sub("", line)
        depth += code.count("(") - code.count(")")
        if depth <= 0:
            yield min(pending), "\n".join(pending.values())
            pending = {}
            depth = 0
    if pending:
        yield min(pending), "\n".join(pending.values())


def _syntax_tree(text: str) -> ast.expr | None:
    # LaTeX labels hold backslashes that are not Python's escapes.
    text = text.replace("\\", "/")
    text = _COSMOLOGY.sub(lambda found: f"cosmology={found[1]!r}", text)
    try:
        return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def bilby_value(node: ast.expr, parameter: str) -> Any:
    """The entry of a `Prior` that a syntax tree gives to a parameter."""
    if isinstance(node, ast.List | ast.Tuple):
        raise InputError("write a range as Uniform(minimum, maximum).")
    return _value(node, parameter)


def _value(node: ast.expr, parameter: str = "") -> Any:
    """Interpret numbers, arithmetic, lists and calls of known distributions.

    Integers become floats, so that 9**9**9 overflows at once instead of filling the memory.
    """
    if isinstance(node, ast.Constant):
        return _constant(node.value)
    if _last_name(node) in _CONSTANTS:
        return _CONSTANTS[_last_name(node)]
    if isinstance(node, ast.List):
        return [_value(item) for item in node.elts]
    if isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) in _OPERATORS:
        parts = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
        operands = [_value(part) for part in parts]
        if all(isinstance(operand, float) for operand in operands):
            return _OPERATORS[type(node.op)](*operands)
    if isinstance(node, ast.Call):
        return _call(node, parameter)
    raise InputError(f"{ast.unparse(node)[:60]!r} is not a number or a known distribution.")


def _constant(value: Any) -> Any:
    if value is Ellipsis:
        raise InputError(
            "NumPy shortened its table with '...' when the file was written. Write it again "
            "after numpy.set_printoptions(threshold=100_000)."
        )
    return float(value) if type(value) is int else value


def _call(node: ast.Call, parameter: str) -> Any:
    kind = _last_name(node.func)
    if kind in _WRAPPERS and len(node.args) == 1:
        return _value(node.args[0])
    check_family(kind)
    keywords = {str(item.arg): _value(item.value) for item in node.keywords}
    positional = [_value(item) for item in node.args]
    return named_distribution(kind, positional, keywords, parameter)


def _last_name(node: ast.expr) -> str:
    """The last part of a name such as bilby.core.prior.Uniform, or nothing if it is no name."""
    if isinstance(node, ast.Attribute):
        return node.attr
    return node.id if isinstance(node, ast.Name) else ""
