"""Priors from the text of TOML files and of bilby's `.prior` files, which is never evaluated."""

import ast
import operator
import tomllib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.priors.distributions import named_distribution
from tfpercival.priors.marginals import Marginal
from tfpercival.priors.prior import Prior


class _Isotropic(NamedTuple):
    """The distribution that `refine` assumes for an angle. A file may restate it."""

    label: str
    low: float
    high: float

    def matches(self, entry: Any) -> bool:
        same_shape = isinstance(entry, Marginal) and entry.label == self.label
        return same_shape and np.allclose(entry.bounds, (self.low, self.high), atol=_ANGLE_ROUNDING)


_ANGLE_ROUNDING = 2e-3  # Lets a file write pi as 3.14.
_ISOTROPIC = {
    "ra": _Isotropic("Uniform", 0, 2 * np.pi),
    "dec": _Isotropic("Cosine", -np.pi / 2, np.pi / 2),
    "theta_jn": _Isotropic("Sine", 0, np.pi),
    "iota": _Isotropic("Sine", 0, np.pi),
    "cos_theta_jn": _Isotropic("Uniform", -1, 1),
    "psi": _Isotropic("Uniform", 0, np.pi),
    "phase": _Isotropic("Uniform", 0, 2 * np.pi),
}
_PRECESSING = (
    "a_1", "tilt_1", "cos_tilt_1", "chi_1_in_plane", "phi_12",
    "a_2", "tilt_2", "cos_tilt_2", "chi_2_in_plane", "phi_jl",
)  # fmt: skip
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip


def parse_prior(lines: list[str], *, is_bilby: bool) -> Prior:
    """The prior that a file's lines state, in bilby's format or in TOML."""
    raw = _bilby_entries(lines) if is_bilby else _toml_entries("".join(lines))
    spins = [name for name in raw if name in _PRECESSING]
    if spins:
        raise InputError(
            f"{', '.join(spins)} describe precessing spins, which are not supported. Use the "
            "aligned spins chi_1 and chi_2."
        )
    entries = {}
    for name, value in raw.items():
        try:
            entries[name] = _bilby_value(value) if is_bilby else _toml_value(value)
        except (InputError, ArithmeticError, RecursionError) as error:
            raise InputError(f"{name}: {error}") from None
    if "luminosity_distance" in entries:
        entries = _without_angles(entries)
    return Prior(**entries)


def _without_angles(entries: dict[str, Any]) -> dict[str, Any]:
    """Drop a ground-based prior's angles, once it is clear that they are what `refine` assumes."""
    for name, angle in _ISOTROPIC.items():
        if entries.get(name) is not None and not angle.matches(entries[name]):
            raise InputError(
                f"{name} must be isotropic, {angle.label} from {angle.low:.4g} to "
                f"{angle.high:.4g}, or be left out."
            )
    if "geocent_time" in entries:
        raise InputError("geocent_time is always uniform within 0.1 s of --time, so leave it out.")
    return {name: entry for name, entry in entries.items() if name not in _ISOTROPIC}


def _toml_entries(text: str) -> dict[str, Any]:
    """The entries of a TOML file, which may all stand under the heading [prior]."""
    try:
        entries = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"this is not valid TOML ({error}). A bilby prior's name must end in .prior."
        ) from None
    has_heading = list(entries) == ["prior"] and isinstance(entries["prior"], dict)
    return entries["prior"] if has_heading else entries


def _toml_value(value: Any) -> Any:
    """A table names a distribution. `Prior` itself interprets numbers and pairs."""
    if not isinstance(value, dict):
        return value
    keywords = {key: _toml_value(item) for key, item in value.items() if key != "distribution"}
    return named_distribution(value.get("distribution", "Uniform"), [], keywords)


def _bilby_entries(lines: list[str]) -> dict[str, ast.expr]:
    """The syntax tree of the right-hand side of each line `name = ...`."""
    entries: dict[str, ast.expr] = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith("#"):
            continue
        name, _, text = (part.strip() for part in line.partition("="))
        try:
            # LaTeX labels hold backslashes that are not Python's escapes.
            node = ast.parse(text.replace("\\", "/"), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            node = None
        if node is None or not name.isidentifier() or name in entries:
            raise InputError(
                f"line {number} does not give a new parameter as name = Distribution(...): "
                f"{line[:60]!r}"
            )
        entries[name] = node
    return entries


def _bilby_value(node: ast.expr) -> Any:
    """Interpret numbers, pi, arithmetic and calls of known distributions. Nothing is executed.

    Integers become floats, so that 9**9**9 overflows at once instead of filling the memory.
    """
    if isinstance(node, ast.Constant):
        return float(node.value) if type(node.value) is int else node.value
    if _last_name(node) == "pi":
        return np.pi
    if isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) in _OPERATORS:
        parts = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
        operands = [_bilby_value(part) for part in parts]
        if all(isinstance(operand, float) for operand in operands):
            return _OPERATORS[type(node.op)](*operands)
    if isinstance(node, ast.Call):
        keywords = {str(item.arg): _bilby_value(item.value) for item in node.keywords}
        positional = [_bilby_value(item) for item in node.args]
        return named_distribution(_last_name(node.func), positional, keywords)
    raise InputError(f"{ast.unparse(node)[:60]!r} is not a number or a known distribution.")


def _last_name(node: ast.expr) -> str:
    """The last part of a name such as bilby.core.prior.Uniform, or nothing if it is no name."""
    if isinstance(node, ast.Attribute):
        return node.attr
    return node.id if isinstance(node, ast.Name) else ""
