"""Priors from the text of TOML files and of bilby's `.prior` files, which is never evaluated."""

import tomllib
from collections.abc import Container
from typing import Any

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.priors.distributions import components_chirp_mass, components_mass_ratio
from tfpercival.priors.extrinsic import SKY, ground_based_prior
from tfpercival.priors.files.bilby_syntax import bilby_entries, bilby_value
from tfpercival.priors.files.families import named_distribution
from tfpercival.priors.marginals import Constraint, Marginal, as_marginal
from tfpercival.priors.masses import COMPONENTS, Bounds, with_all_masses
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import tilt_from_cosine

_IN_PLANE = ("chi_1_in_plane", "chi_2_in_plane")


def parse_prior(lines: list[str], *, is_bilby: bool) -> Prior:
    """The prior that a file's lines state, in bilby's format or in TOML."""
    raw = bilby_entries(lines) if is_bilby else _toml_entries("".join(lines))
    if in_plane := [name for name in raw if name in _IN_PLANE]:
        raise InputError(
            f"{in_plane[0]} is not supported. State a precessing spin by its size and its tilt, "
            "such as a_1 and tilt_1."
        )
    entries: dict[str, Any] = {}
    for name, value in raw.items():
        try:
            entry = bilby_value(value, name) if is_bilby else _toml_value(value, name)
            entries |= _as_tilt(name, entry, raw) if name.startswith("cos_tilt_") else {name: entry}
        except (InputError, ArithmeticError, RecursionError) as error:
            raise InputError(f"{name}: {error}") from None
    if _has_constrained_components(entries):
        entries = _in_chirp_mass_and_ratio(entries)
    is_ground_based = "luminosity_distance" in entries or set(entries) == set(SKY)
    return ground_based_prior(entries) if is_ground_based else Prior(**entries)


def _as_tilt(name: str, entry: Any, others: Container[str]) -> dict[str, Any]:
    """The entry for a tilt, from that for its cosine."""
    tilt = name.removeprefix("cos_")
    cosine = as_marginal(name, entry)
    if tilt in others or not isinstance(cosine, Marginal):
        raise InputError(f"give a range for either this or {tilt}.")
    return {tilt: tilt_from_cosine(cosine)}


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


def _toml_value(value: Any, parameter: str = "") -> Any:
    """A table names a distribution. `Prior` itself interprets numbers and pairs."""
    if not isinstance(value, dict):
        return value
    keywords = {key: _toml_value(item) for key, item in value.items() if key != "distribution"}
    return named_distribution(value.get("distribution", "Uniform"), [], keywords, parameter)


def _has_constrained_components(entries: dict[str, Any]) -> bool:
    """Whether both masses are uniform, within a `Constraint` on the chirp mass or the ratio."""
    others = [entries[name] for name in ("chirp_mass", "mass_ratio") if name in entries]
    if not others or not all(isinstance(entry, Constraint) for entry in others):
        return False
    masses = [as_marginal(name, entries.get(name, 0)) for name in COMPONENTS]
    return all(isinstance(mass, Marginal) and mass.is_uniform for mass in masses)


def _in_chirp_mass_and_ratio(entries: dict[str, Any]) -> dict[str, Any]:
    """The same distribution, with the constraints on the components, where `Prior` takes them."""
    components = Prior(**{name: entries[name] for name in COMPONENTS})
    low_1, high_1 = components.bounds("mass_1")
    low_2, high_2 = components.bounds("mass_2")
    ends = {"mass_1": np.array([low_1, high_1]), "mass_2": np.array([low_2, high_2])}
    lightest, heaviest = with_all_masses(ends)["chirp_mass"]
    chirp_mass = _constrained("chirp_mass", (lightest, heaviest), entries)
    ratio = _constrained("mass_ratio", (low_2 / high_1, min(high_2 / low_1, 1)), entries)
    masses = {
        "chirp_mass": components_chirp_mass(*chirp_mass),
        "mass_ratio": components_mass_ratio(*ratio),
        "mass_1": Constraint(low_1, high_1),
        "mass_2": Constraint(low_2, high_2),
    }
    return masses | {name: entry for name, entry in entries.items() if name not in masses}


def _constrained(name: str, reach: Bounds, entries: dict[str, Any]) -> Bounds:
    """The part of a parameter's reach that its `Constraint` allows, if it has one."""
    constraint = entries.get(name, Constraint(*reach))
    low = max(reach[0], constraint.low)
    high = min(reach[1], constraint.high)
    if low >= high:
        raise InputError(f"The Constraint on {name} leaves nothing of mass_1 and mass_2. Widen it.")
    return low, high
