"""Astropy's flat Lambda-CDM cosmologies, by the names and in the words that bilby gives them."""

import functools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError

DEFAULT_COSMOLOGY = "Planck15"  # It is bilby's default too.
REDSHIFTS = np.expm1(np.linspace(0, np.log(51), 20001))  # Even in ln(1 + z), up to z = 50.
_OF_LAL = {"Planck15_LAL": "FlatLambdaCDM(H0=67.90, Om0=0.3065)"}
# Astropy prints each as in H0=<Quantity 67.7 km / (Mpc s)> or m_nu=[0. 0. 0.06] eV.
_ARGUMENT = re.compile(
    r"\b(H0|Om0|Tcmb0|Neff|m_nu)\s*=\s*(?:<Quantity )?(\[.*?\]|.*?(?=km|K|[,)]))"
)
SOURCE_FRAME_MASSES = ("chirp_mass", "mass_1", "mass_2", "total_mass")


class Distances(NamedTuple):
    """The distances in Mpc at each of `REDSHIFTS`."""

    comoving: FloatArray
    luminosity: FloatArray


@functools.lru_cache(maxsize=4)
def distances(name: str = DEFAULT_COSMOLOGY) -> Distances:
    """For a cosmology's name, or for what Astropy printed as FlatLambdaCDM(...)."""
    cosmology = _cosmology(_OF_LAL.get(name, name))
    slowness = cosmology.hubble_distance.to_value("Mpc") * cosmology.inv_efunc(REDSHIFTS)
    comoving = cumulative_trapezoid(slowness, REDSHIFTS, initial=0)
    return Distances(comoving, (1 + REDSHIFTS) * comoving)


def _cosmology(text: str) -> Any:
    from astropy import cosmology  # It takes a second, which an answer without redshifts is spared.

    names = (*cosmology.available, *_OF_LAL)
    if text in names:
        return getattr(cosmology, text)
    stated = {key: re.findall(r"[^][,\s]+", value) for key, value in _ARGUMENT.findall(text)}
    stated = {key: words for key, words in stated.items() if words != ["None"]}
    try:
        numbers = {key: np.squeeze(np.array(value, float))[()] for key, value in stated.items()}
        if not (text.startswith("FlatLambdaCDM(") and numbers["H0"] > 0 and numbers["Om0"] <= 1):
            raise ValueError(text)
        return cosmology.FlatLambdaCDM(**numbers)
    except (KeyError, ValueError, TypeError):
        raise InputError(
            f"the cosmology {text.partition('(')[0]!r} is not supported as given. Use "
            f"FlatLambdaCDM(H0=..., Om0=...) with plain numbers, or one of {', '.join(names)}."
        ) from None


def redshift(luminosity_distance: FloatArray) -> FloatArray:
    """The redshift at a luminosity distance in Mpc, in the Planck 2015 cosmology."""
    return np.interp(luminosity_distance, distances().luminosity, REDSHIFTS)


def with_source_frame(values: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
    """Add the redshift, and the masses in the source's frame."""
    shift = redshift(values["luminosity_distance"])
    masses = {f"{name}_source": values[name] / (1 + shift) for name in SOURCE_FRAME_MASSES}
    return {**values, "redshift": shift, **masses}
