"""Priors for ground-based detectors."""

from tfpercival.core.errors import InputError
from tfpercival.priors.astrophysical import (
    aligned_spin,
    components_chirp_mass,
    components_mass_ratio,
    source_frame_distance,
)
from tfpercival.priors.marginals import as_marginal
from tfpercival.priors.prior import Prior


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
