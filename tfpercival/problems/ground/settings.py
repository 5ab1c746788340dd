"""The detectors and the band that a ground-based model serves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import Psd
from tfpercival.instruments.detectors import DETECTORS, Detector
from tfpercival.problems.protocols import PhysicsFlags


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
        if not (10 <= self.low <= 40 and 256 <= self.high <= 1024):
            raise InputError(
                "The band must start from 10 to 40 Hz and end from 256 to 1024 Hz, not at "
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


def observatories_from_flags(flags: PhysicsFlags) -> Observatories:
    default = Observatories()
    low, high = flags.band or (default.low, default.high)
    detectors = flags.detectors or default.detectors
    return Observatories(detectors=detectors, low=low, high=high, psd=flags.psd)
