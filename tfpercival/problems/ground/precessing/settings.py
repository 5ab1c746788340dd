"""The prior of precessing black holes."""

from typing import Any

from tfpercival.core.errors import InputError
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import (
    aligned_part,
    check_precessing_spins,
    is_precessing,
    isotropic_spins,
)
from tfpercival.problems.ground.settings import check_ground_prior, ground_prior, is_ground_based


def precessing_prior(
    *,
    chirp_mass: tuple[float, float] = (6, 150),
    mass_ratio: tuple[float, float] = (0.05, 1),
    spin: float = 0.99,
    luminosity_distance: tuple[float, float] = (10, 15000),
) -> Prior:
    """The usual prior for black holes whose spins point anywhere; by default `ligo-precessing`'s.

    It is uniform in detector-frame component masses, and in comoving volume and source-frame time.

    Args:
        spin: The largest size of a spin. Sizes are uniform, and directions isotropic.
        luminosity_distance: Its bounds, in Mpc.
    """
    aligned = ground_prior(
        chirp_mass=chirp_mass,
        mass_ratio=mass_ratio,
        spin=spin,
        luminosity_distance=luminosity_distance,
    ).marginals
    if not spin:
        raise InputError("precessing_prior needs a spin above 0. Use ground_prior(spin=0).")
    return Prior(
        chirp_mass=aligned["chirp_mass"],
        mass_ratio=aligned["mass_ratio"],
        **isotropic_spins(float(spin)),
        luminosity_distance=aligned["luminosity_distance"],
    )


def is_ground_based_and_precessing(prior: Prior, physics: Any) -> bool:
    return is_ground_based(prior) and is_precessing(prior)


def check_precessing_prior(prior: Prior) -> None:
    """Refuse anything but a prior on masses, precessing spins and a range of distances."""
    check_precessing_spins(prior)
    check_ground_prior(aligned_part(prior))
