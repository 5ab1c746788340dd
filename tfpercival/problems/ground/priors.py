"""Priors for ground-based detectors."""

from tfpercival.core.errors import InputError
from tfpercival.priors.astrophysical import (
    aligned_spin,
    components_chirp_mass,
    components_mass_ratio,
    source_frame_distance,
)
from tfpercival.priors.binary import SHIFTS, check_binary, without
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
    size = as_marginal("spin", spin)
    if ranges.fixed or not isinstance(size, float) or not 0 <= size < 1:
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


def is_ground_based(prior: Prior) -> bool:
    """Whether a prior has a distance, and so is meant for a network of detectors."""
    return "luminosity_distance" in prior


def check_ground_prior(prior: Prior) -> None:
    """Refuse anything but a prior on a binary's masses and spins, and a range of distances."""
    check_binary(prior)
    if extra := [name for name in ("snr", *SHIFTS) if name in prior]:
        raise InputError(
            f"A prior with luminosity_distance is ground-based, and takes no {extra[0]}."
        )
    if "luminosity_distance" in prior.fixed:
        raise InputError("luminosity_distance needs a range or a distribution, and not one value.")


def intrinsic_prior(prior: Prior) -> Prior:
    """The prior over the masses and spins alone."""
    return without(prior, "luminosity_distance")
