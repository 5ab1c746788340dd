"""Distributions of masses, spins and distance, with the shapes that bilby gives them."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from tfpercival.core.arrays import FloatArray
from tfpercival.priors.marginals import Marginal

# Flat Lambda-CDM with the values of Planck 2015 (arXiv:1502.01589), which bilby also assumes.
_HUBBLE_DISTANCE = 299792.458 / 67.74  # c / H0. All distances are in Mpc.
_OMEGA_MATTER = 0.3089
_REDSHIFTS = np.expm1(np.linspace(0, np.log(51), 20001))  # Even in ln(1 + z), up to z = 50.
_COMOVING = _HUBBLE_DISTANCE * cumulative_trapezoid(
    (_OMEGA_MATTER * (1 + _REDSHIFTS) ** 3 + 1 - _OMEGA_MATTER) ** -0.5, _REDSHIFTS, initial=0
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
    """One component of an isotropic spin whose size is uniform up to `largest`.

    With x = chi / largest, the density is -ln|x| / 2 and the CDF is (1 + x - x ln|x|) / 2. The
    grid has an even number of points, so that it misses the singularity at zero.
    """
    x = np.linspace(-1, 1, 2**16)
    return Marginal.tabulate(largest * x, x - x * np.log(abs(x)), "AlignedSpin")


def source_frame_distance(low: float, high: float, time_dilation: bool = True) -> Marginal:
    """Uniform in comoving volume and, with `time_dilation`, in source-frame time.

    With d_C the comoving distance, the luminosity distance d_L has the density

        p(d_L) ~ d_C^2 (d d_C / d d_L) / (1 + z)

    The last factor is the time dilation.
    """
    density = _COMOVING**2 * np.gradient(_COMOVING, _LUMINOSITY) / (1 + _REDSHIFTS) ** time_dilation
    # Dividing out the Euclidean law leaves something that interpolates well down to zero.
    ratio = density[1:] / _LUMINOSITY[1:] ** 2
    label = "UniformSourceFrame" if time_dilation else "UniformComovingVolume"
    return Marginal.from_density(
        lambda d: d**2 * np.interp(d, _LUMINOSITY[1:], ratio), low, high, label
    )
