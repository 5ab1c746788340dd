"""What a user chooses of the ground-based problem: its detectors, and its prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import Psd
from tfpercival.instruments.detectors import DETECTORS, Detector
from tfpercival.priors import distributions
from tfpercival.priors.binary import SHIFTS, check_binary, without
from tfpercival.priors.host import fixed_sky, without_sky
from tfpercival.priors.marginals import as_marginal
from tfpercival.priors.prior import Prior
from tfpercival.problems.protocols import PhysicsFlags

# Seconds. Longer signals would need a far larger bank than the search for black holes can place.
LONGEST_SIGNAL = 58.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Observatories:
    """The ground-based detectors that a model serves, in any subset.

    Attributes:
        detectors: Names among H1, L1, V1 and K1, or `Detector` objects.
        low, high: The band, in Hz.
        psd: A typical noise curve, which training varies. The default suits the runs O1 to O4.
    """

    detectors: Sequence[str | Detector] = ("H1", "L1", "V1")
    low: float = 20.0
    high: float = 1024.0
    psd: Psd | None = None

    def __post_init__(self) -> None:
        found = [DETECTORS.get(d, d) if isinstance(d, str) else d for d in self.detectors]
        names = {detector.name for detector in found if isinstance(detector, Detector)}
        if not found or len(names) < len(found):
            raise InputError(
                f"detectors must be distinct names among {', '.join(DETECTORS)} or Detector "
                f"objects, not {self.detectors!r}."
            )
        if not (10 <= self.low <= 40 and 256 <= self.high <= 2048):
            raise InputError(
                "The band must start from 10 to 40 Hz and end from 256 to 2048 Hz, not at "
                f"{self.low} and {self.high}."
            )
        object.__setattr__(self, "detectors", tuple(found))


def checked_observatories(physics: Any) -> Observatories:
    """The user's detectors, or the default."""
    if not isinstance(physics, Observatories | None):
        raise InputError(
            "A prior with luminosity_distance is ground-based, so physics must be an "
            "Observatories(...)."
        )
    return physics or Observatories()


def observatories_from_flags(
    flags: PhysicsFlags, default: Observatories | None = None
) -> Observatories:
    default = default or Observatories()
    low, high = flags.band or (default.low, default.high)
    detectors = flags.detectors or default.detectors
    return Observatories(detectors=detectors, low=low, high=high, psd=flags.psd)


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
    spins = {name: distributions.aligned_spin(size) for name in ("chi_1", "chi_2") if size}
    return Prior(
        chirp_mass=distributions.components_chirp_mass(*ranges.bounds("chirp_mass")),
        mass_ratio=distributions.components_mass_ratio(*ranges.bounds("mass_ratio")),
        **spins,
        luminosity_distance=distributions.source_frame_distance(
            *ranges.bounds("luminosity_distance")
        ),
    )


def is_ground_based(prior: Prior, physics: Any = None) -> bool:
    """Whether a prior has a distance, and so is meant for a network of detectors."""
    return "luminosity_distance" in prior


def check_ground_prior(prior: Prior, more: tuple[str, ...] = ()) -> None:
    """Refuse anything but a prior on a binary's masses, spins and `more`, and on its distance."""
    if fixed_sky(prior) is not None:
        raise InputError("A model is fitted for the whole sky. Give ra and dec only to refine.")
    check_binary(prior, more)
    if extra := [name for name in ("snr", *SHIFTS) if name in prior]:
        raise InputError(
            f"A prior with luminosity_distance is ground-based, and takes no {extra[0]}."
        )
    if "luminosity_distance" in prior.fixed:
        raise InputError("luminosity_distance needs a range or a distribution, and not one value.")


def intrinsic_prior(prior: Prior) -> Prior:
    """The prior over the masses, spins and tides alone."""
    return without(without_sky(prior), "luminosity_distance")
