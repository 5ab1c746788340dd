"""Priors for ground-based detectors, with the shapes that bilby gives them."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from tfpercival.arrays import FloatArray
from tfpercival.errors import InputError
from tfpercival.priors.marginals import Marginal, as_marginal
from tfpercival.priors.prior import Prior

# Flat Lambda-CDM with the values of Planck 2015 (arXiv:1502.01589), which bilby also assumes.
_HUBBLE_DISTANCE = 299792.458 / 67.74
_MATTER = 0.3089
_REDSHIFTS = np.expm1(np.linspace(0, np.log(51), 20001))
_COMOVING = _HUBBLE_DISTANCE * cumulative_trapezoid(
    (_MATTER * (1 + _REDSHIFTS) ** 3 + 1 - _MATTER) ** -0.5, _REDSHIFTS, initial=0
)
_LUMINOSITY = (1 + _REDSHIFTS) * _COMOVING


def redshift(luminosity_distance: FloatArray) -> FloatArray:
    """The redshift at a luminosity distance in Mpc."""
    return np.interp(luminosity_distance, _LUMINOSITY, _REDSHIFTS)


def components_chirp_mass(low: float, high: float) -> Marginal:
    """The chirp mass of binaries that are uniform in their component masses."""
    return Marginal.from_density(lambda mass: mass, low, high, "UniformInComponents")


def components_mass_ratio(low: float, high: float) -> Marginal:
    """The mass ratio of binaries that are uniform in their component masses."""
    return Marginal.from_density(
        lambda q: (1 + q) ** 0.4 / q**1.2, low, high, "UniformInComponents"
    )


def aligned_spin(largest: float) -> Marginal:
    """One component of an isotropic spin whose size is uniform up to `largest`."""
    x = np.linspace(-1, 1, 2**16)
    return Marginal.tabulate(largest * x, x - x * np.log(abs(x)), "AlignedSpin")


def source_frame_distance(low: float, high: float, time_dilation: bool = True) -> Marginal:
    """Uniform in comoving volume and, with `time_dilation`, in source-frame time."""
    density = _COMOVING**2 * np.gradient(_COMOVING, _LUMINOSITY) / (1 + _REDSHIFTS) ** time_dilation
    # Dividing out the Euclidean law leaves something that interpolates well down to zero.
    ratio = density[1:] / _LUMINOSITY[1:] ** 2
    label = "UniformSourceFrame" if time_dilation else "UniformComovingVolume"
    return Marginal.from_density(
        lambda d: d**2 * np.interp(d, _LUMINOSITY[1:], ratio), low, high, label
    )


def ground_prior(
    *,
    chirp_mass: tuple[float, float] = (6, 130),
    mass_ratio: tuple[float, float] = (0.125, 1),
    spin: float = 0.99,
    luminosity_distance: tuple[float, float] = (10, 15000),
) -> Prior:
    """The usual prior for black-hole binaries in ground-based detectors; by default `ligo-bbh`'s.

    It is uniform in detector-frame component masses, and in comoving volume and source-frame time.

    Args:
        spin: The largest size of a spin, whose direction is isotropic. Zero fixes both spins.
        luminosity_distance: Its bounds, in Mpc.
    """
    ranges = Prior(
        chirp_mass=chirp_mass, mass_ratio=mass_ratio, luminosity_distance=luminosity_distance
    )
    if (
        ranges.fixed
        or not isinstance(size := as_marginal("spin", spin), float)
        or not 0 <= size < 1
    ):
        raise InputError(
            "ground_prior takes a (low, high) pair for each mass and the distance, and a spin "
            "from 0 to below 1."
        )
    spins = {name: aligned_spin(size) for name in ("chi_1", "chi_2") if size}
    return Prior(
        chirp_mass=components_chirp_mass(*ranges.bounds("chirp_mass")),
        mass_ratio=components_mass_ratio(*ranges.bounds("mass_ratio")),
        **spins,
        luminosity_distance=source_frame_distance(*ranges.bounds("luminosity_distance")),
    )


def intrinsic_prior(prior: Prior) -> Prior:
    """The prior over the masses and spins alone."""
    return Prior(**{k: v for k, v in prior.to_json().items() if k != "luminosity_distance"})
