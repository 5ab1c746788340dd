"""What a prior must state to describe a compact binary, and the waveform parameters it implies."""

import itertools
from collections.abc import Mapping

import numpy as np

from tfpercival.arrays import FloatArray, Tensor
from tfpercival.errors import InputError
from tfpercival.priors.masses import COMPONENTS, MASS_NAMES, MASS_PAIRS, with_all_masses
from tfpercival.priors.prior import PHYSICAL_RANGES, Prior, unknown_name

WAVEFORM_PARAMETERS = ("chirp_mass", "symmetric_mass_ratio", "chi_1", "chi_2")
# Share of each coordinate of `covering_draws` that lies exactly on a bound.
_SHARE_ON_EDGE = 0.2


def check_binary(prior: Prior, *, needs_snr: bool = True) -> None:
    """Refuse a prior that does not describe a binary."""
    names = list(prior.to_json())
    for name in names:
        if name not in PHYSICAL_RANGES:
            raise unknown_name(name, PHYSICAL_RANGES)
    masses = [name for name in names if name in MASS_NAMES]
    if set(masses) not in MASS_PAIRS:
        raise InputError(
            "A prior states the masses as chirp_mass with symmetric_mass_ratio, chirp_mass with "
            f"mass_ratio, or mass_1 with mass_2. This one has {', '.join(masses) or 'none'}."
        )
    if needs_snr and ("snr" not in prior or prior.bounds("snr")[1] == 0):
        raise InputError("The prior needs a signal-to-noise ratio above 0, such as snr=(8, 16).")
    if prior.parameters == ("snr",):
        raise InputError("Only snr varies in this prior. Let a mass or a spin vary too.")


def complete(values: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Add zero spins where they are left out, every mass parameter and the effective spin."""
    full = with_all_masses(values)
    for spin in ("chi_1", "chi_2"):
        full.setdefault(spin, 0 * full["chirp_mass"])
    q = full["mass_ratio"]
    return {**full, "chi_eff": (full["chi_1"] + q * full["chi_2"]) / (1 + q)}


def waveform_rows(values: Mapping[str, FloatArray]) -> FloatArray:
    """The rows (n, 4) that waveforms and ROMAN take."""
    full = complete(values)
    return np.stack([full[name] for name in WAVEFORM_PARAMETERS], -1)


def covering_unit(dimensions: int, count: int, random: np.random.Generator) -> FloatArray:
    """Points (dimensions, count) of the unit cube: its corners, then draws that favour edges."""
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=dimensions)))
    stretch = 1 / np.cos(np.pi * _SHARE_ON_EDGE / 2)
    draws = (1 + stretch * np.cos(np.pi * random.random((count, dimensions)))) / 2
    draws[::2] = random.random(draws[::2].shape)
    return np.r_[corners, np.clip(draws, 0, 1)][:count].T


def covering_draws(prior: Prior, count: int, random: np.random.Generator) -> dict[str, FloatArray]:
    """Parameter values that cover the prior's support, its edges and corners included."""
    return prior.flattened().from_unit(covering_unit(len(prior.parameters), count, random))


def covers(outer: Prior, inner: Prior) -> bool:
    """Whether every binary that `inner` allows lies in the support of `outer`, whatever its SNR."""
    values = complete(covering_draws(inner, 2000, np.random.default_rng(0)))
    for name in (*MASS_NAMES, "chi_1", "chi_2"):
        if name in outer or name.startswith("chi_"):
            low, high = outer.bounds(name) if name in outer else (0.0, 0.0)
            slack = 1e-9 * max(abs(low), abs(high), 1e-3)
            if values[name].min() < low - slack or values[name].max() > high + slack:
                return False
    return True


def has_component_masses(prior: Prior) -> bool:
    """Whether both `mass_1` and `mass_2` vary."""
    return set(COMPONENTS) <= set(prior.parameters)


def free_dimensions(prior: Prior) -> int:
    """How many of the parameters that shape the waveform vary."""
    return len(set(prior.parameters) - {"snr"})
