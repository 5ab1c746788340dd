"""Flat Lambda-CDM cosmologies, by the names and in the words that bilby gives them."""

import functools
import re
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError

REDSHIFTS = np.expm1(np.linspace(0, np.log(51), 20001))  # Even in ln(1 + z), up to z = 50.
_SPEED_OF_LIGHT = 299792.458  # In km/s.
_NEUTRINO_CLOSURE = 93.14  # Neutrinos whose masses sum to this many eV have Omega h^2 = 1.
_NUMBER = r"\d+\.?\d*(?:[eE][-+]?\d+)?"


class Cosmology(NamedTuple):
    """H0 in km/s/Mpc, and Omega_m with massive neutrinos counted in. Radiation is left out."""

    hubble_constant: float
    omega_matter: float


class Distances(NamedTuple):
    """The distances in Mpc at each of `REDSHIFTS`."""

    comoving: FloatArray
    luminosity: FloatArray


PLANCK15 = Cosmology(67.74, 0.3089)  # arXiv:1502.01589. It is bilby's default too.
_NAMED = {
    "Planck13": Cosmology(67.77, 0.3085),
    "Planck15": PLANCK15,
    "Planck15_LAL": Cosmology(67.90, 0.3065),
    "Planck18": Cosmology(67.66, 0.3111),
    "WMAP1": Cosmology(72.0, 0.257),
    "WMAP3": Cosmology(70.1, 0.276),
    "WMAP5": Cosmology(70.2, 0.277),
    "WMAP7": Cosmology(70.4, 0.272),
    "WMAP9": Cosmology(69.32, 0.2865),
}


@functools.lru_cache(maxsize=4)
def distances(cosmology: Cosmology) -> Distances:
    """d_C = (c / H0) integral dz / sqrt(Omega_m (1 + z)^3 + 1 - Omega_m), and d_L = (1 + z) d_C."""
    matter = cosmology.omega_matter
    slowness = (matter * (1 + REDSHIFTS) ** 3 + 1 - matter) ** -0.5
    hubble_distance = _SPEED_OF_LIGHT / cosmology.hubble_constant
    comoving = hubble_distance * cumulative_trapezoid(slowness, REDSHIFTS, initial=0)
    return Distances(comoving, (1 + REDSHIFTS) * comoving)


def cosmology_from(text: str) -> Cosmology:
    """The cosmology that a name stands for, or that astropy printed as FlatLambdaCDM(...)."""
    if text in _NAMED:
        return _NAMED[text]
    hubble_constant = _printed(text, "H0")
    matter = _printed(text, "Om0")
    if not (text.startswith("FlatLambdaCDM(") and hubble_constant > 0 and 0 < matter <= 1):
        raise InputError(
            f"the cosmology {text.partition('(')[0]!r} is not supported as given. Use "
            f"FlatLambdaCDM(H0=..., Om0=...), or one of {', '.join(_NAMED)}."
        )
    neutrinos = _neutrino_mass(text) / _NEUTRINO_CLOSURE / (hubble_constant / 100) ** 2
    return Cosmology(hubble_constant, matter + neutrinos)


def _printed(text: str, name: str) -> float:
    """The number that follows `name=`, or NaN."""
    found = re.search(rf"\b{name}\s*=\s*(?:<Quantity )?({_NUMBER})\s*(?:km\b|[,)])", text)
    return float(found[1]) if found else np.nan


def _neutrino_mass(text: str) -> float:
    """The sum in eV of the masses that follow `m_nu=`."""
    masses = re.search(r"\bm_nu\s*=\s*(?:<Quantity )?\[(.*?)\]", text)
    return sum(map(float, re.findall(_NUMBER, masses[1]))) if masses else 0.0
