"""Strain as `read` returns it."""

from dataclasses import dataclass

import numpy as np

from tfpercival.arrays import ComplexArray, FloatArray, finite_array
from tfpercival.errors import InputError


@dataclass(frozen=True, eq=False)
class FrequencySeries:
    """Complex strain in 1/Hz at frequencies in Hz, with time zero at the coalescence.

    Attributes:
        name: What messages call it, such as its file's name.
    """

    frequencies: FloatArray
    strain: ComplexArray
    name: str = "The strain"
    detector: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "frequencies", finite_array(self.frequencies, f"{self.name}: the frequencies"))
        object.__setattr__(self, "strain", np.asarray(self.strain))


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Dimensionless strain, sampled every `dt` seconds from the time `start`. NaN marks a gap."""

    strain: FloatArray
    start: float
    dt: float
    name: str = "The strain"
    detector: str | None = None

    def __post_init__(self) -> None:
        strain = np.asarray(self.strain)
        if strain.ndim != 1 or len(strain) < 2 or strain.dtype.kind not in "fiu":
            raise InputError(f"{self.name} must be one real series of shape (T,), not {strain.dtype} {strain.shape}.")
        if not (np.isfinite(self.start) and 0 < self.dt < np.inf):
            raise InputError(f"{self.name} has start time {self.start} and time step {self.dt}.")
        object.__setattr__(self, "strain", strain.astype(float, copy=False))

    @property
    def end(self) -> float:
        """The time just after the last sample."""
        return self.start + len(self.strain) * self.dt


Series = FrequencySeries | TimeSeries
