"""Strain as `read` returns it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, finite_array
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import Psd


class Flag(NamedTuple):
    """A stretch of time that the data's publisher has marked.

    Attributes:
        description: What is wrong, such as "fails CBC_CAT2" or "holds a CBC hardware injection".
    """

    kind: Literal["quality", "injection"]
    description: str
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Annotations:
    """What a file or another library's object says of its strain, besides the values.

    Attributes:
        psd: The noise curve that came with it.
        low, high: The frequencies, in Hz, between which its owner means it to be used.
    """

    psd: Psd | None = None
    low: float = 0.0
    high: float = np.inf
    flags: tuple[Flag, ...] = ()


@dataclass(frozen=True, eq=False)
class FrequencySeries:
    """Complex strain in 1/Hz at frequencies in Hz.

    Attributes:
        name: What messages call it, such as its file's name.
        epoch: The time to which its phases refer. Unless a time is given, the coalescence is then.
    """

    frequencies: FloatArray
    strain: ComplexArray
    name: str = "The strain"
    detector: str | None = None
    epoch: float = 0.0
    annotations: Annotations = field(default=Annotations(), repr=False)

    def __post_init__(self) -> None:
        frequencies = finite_array(self.frequencies, f"{self.name}: the frequencies")
        object.__setattr__(self, "frequencies", frequencies)
        object.__setattr__(self, "strain", np.asarray(self.strain))

    def in_time(self) -> "TimeSeries":
        """The time series that begins at `epoch`. Frequencies must be evenly spaced from zero.

        Each may be off by 1% of a step, since text files round them.
        """
        order = np.argsort(self.frequencies)
        count = len(self.frequencies)
        df = self.frequencies.max() / max(count - 1, 1)
        is_one_spectrum = self.strain.shape == (count,) and df > 0
        even = df * np.arange(count)
        if not is_one_spectrum or np.abs(self.frequencies[order] - even).max() > 0.01 * df:
            raise InputError(
                f"{self.name} must be a time series, or one spectrum with evenly spaced "
                "frequencies from zero."
            )
        dt = 1 / (2 * df * (count - 1))
        strain = np.fft.irfft(self.strain[order]) / dt
        return TimeSeries(strain, self.epoch, dt, self.name, self.detector, self.annotations)


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Dimensionless strain, sampled every `dt` seconds from the time `start`. NaN marks a gap."""

    strain: FloatArray
    start: float
    dt: float
    name: str = "The strain"
    detector: str | None = None
    annotations: Annotations = field(default=Annotations(), repr=False)

    def __post_init__(self) -> None:
        strain = np.asarray(self.strain)
        if strain.ndim != 1 or len(strain) < 2 or strain.dtype.kind not in "fiu":
            raise InputError(
                f"{self.name} must be one real series of shape (T,), not {strain.dtype} "
                f"{strain.shape}."
            )
        if not (np.isfinite(self.start) and 0 < self.dt < np.inf):
            raise InputError(f"{self.name} has start time {self.start} and time step {self.dt}.")
        object.__setattr__(self, "strain", strain.astype(float, copy=False))

    @property
    def end(self) -> float:
        """The time just after the last sample."""
        return self.start + len(self.strain) * self.dt


Series = FrequencySeries | TimeSeries
