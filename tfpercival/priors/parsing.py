"""Priors from the text of TOML files and of bilby's `.prior` files, which is never evaluated."""

import ast
import operator
import tomllib
from collections.abc import Callable
from typing import Any

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.priors.distributions import named_distribution
from tfpercival.priors.marginals import Marginal
from tfpercival.priors.prior import Prior

_PRECESSING = (
    "a_1",
    "a_2",
    "tilt_1",
    "tilt_2",
    "cos_tilt_1",
    "cos_tilt_2",
    "phi_12",
    "phi_jl",
    "chi_1_in_plane",
    "chi_2_in_plane",
)
# What `refine` assumes for each angle. A file may restate it.
_ISOTROPIC = {
    "ra": ("Uniform", 0, 2 * np.pi),
    "dec": ("Cosine", -np.pi / 2, np.pi / 2),
    "theta_jn": ("Sine", 0, np.pi),
    "iota": ("Sine", 0, np.pi),
    "cos_theta_jn": ("Uniform", -1, 1),
    "psi": ("Uniform", 0, np.pi),
    "phase": ("Uniform", 0, 2 * np.pi),
}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip


def parse_prior(lines: list[str], *, is_bilby: bool) -> Prior:
    """The prior that a file's lines state, in bilby's format or in TOML."""
    raw = _bilby_entries(lines) if is_bilby else _toml_entries("".join(lines))
    if spins := [name for name in raw if name in _PRECESSING]:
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
    return Prior(**(_without_angles(entries) if "luminosity_distance" in entries else entries))


def _without_angles(entries: dict[str, Any]) -> dict[str, Any]:
    for name, (label, *bounds) in _ISOTROPIC.items():
        entry = entries.get(name)
        if entry is not None and not (
            isinstance(entry, Marginal)
            and entry.label == label
            and np.allclose(entry.bounds, bounds, atol=2e-3)
        ):
            raise InputError(
                f"{name} must be isotropic, {label} from {bounds[0]:.4g} to {bounds[1]:.4g}, or "
                "be left out."
            )
    if "geocent_time" in entries:
        raise InputError("geocent_time is always uniform within 0.1 s of --time, so leave it out.")
    return {name: entry for name, entry in entries.items() if name not in _ISOTROPIC}


def _toml_entries(text: str) -> dict[str, Any]:
    try:
        entries = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"this is not valid TOML ({error}). A bilby prior's name must end in .prior."
        ) from None
    return (
        entries["prior"]
        if list(entries) == ["prior"] and isinstance(entries["prior"], dict)
        else entries
    )


def _toml_value(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    keywords = {key: _toml_value(item) for key, item in value.items() if key != "distribution"}
    return named_distribution(value.get("distribution", "Uniform"), [], keywords)


def _bilby_entries(lines: list[str]) -> dict[str, ast.expr]:
    entries: dict[str, ast.expr] = {}
    for count, line in enumerate(lines, 1):
        if line.strip() and not line.strip().startswith("#"):
            name, _, text = (part.strip() for part in line.partition("="))
            try:
                # LaTeX labels hold backslashes that are not Python's escapes.
                node = ast.parse(text.replace("\\", "/"), mode="eval").body
            except (SyntaxError, ValueError, RecursionError, MemoryError):
                node = None
            if node is None or not name.isidentifier() or name in entries:
                raise InputError(
                    f"line {count} does not give a new parameter as name = Distribution(...): "
                    f"{line.strip()[:60]!r}"
                )
            entries[name] = node
    return entries


def _bilby_value(node: ast.expr) -> Any:
    """Interpret numbers, pi, arithmetic and calls of known distributions. Nothing is executed."""
    if isinstance(node, ast.Constant):
        return (
            float(node.value)
            if isinstance(node.value, int) and not isinstance(node.value, bool)
            else node.value
        )
    if isinstance(node, ast.Name | ast.Attribute) and _last_name(node) == "pi":
        return np.pi
    if isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) in _OPERATORS:
        operands = [
            _bilby_value(part)
            for part in (
                (node.left, node.right) if isinstance(node, ast.BinOp) else (node.operand,)
            )
        ]
        if all(isinstance(operand, float) for operand in operands):
            return _OPERATORS[type(node.op)](*operands)
    if isinstance(node, ast.Call):
        keywords = {str(item.arg): _bilby_value(item.value) for item in node.keywords}
        return named_distribution(
            _last_name(node.func), [_bilby_value(item) for item in node.args], keywords
        )
    raise InputError(f"{ast.unparse(node)[:60]!r} is not a number or a known distribution.")


def _last_name(node: ast.expr) -> str:
    return (
        node.attr
        if isinstance(node, ast.Attribute)
        else node.id
        if isinstance(node, ast.Name)
        else ""
    )
