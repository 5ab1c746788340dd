"""Strain and LISA's channels, as `read` returns them."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, finite_array
from tfpercival.core.errors import InputError, check_duration, check_size
from tfpercival.core.noise_curves import Psd

UNNAMED = "The strain"
# A spectrum was cut if its last tenth is this large against the whole. A signal fades away first.
_ABRUPT_END = 0.1
CHANNELS = ("A", "E", "T")
# An analysis uses at most these many seconds before and after a merger.
SECONDS_BEFORE = 64 * 86400.0
SECONDS_AFTER = 3 * 86400.0
# Data may end this many seconds before it.
_EARLIEST_END = 30 * 86400.0
# The rows give A, E and T from X, Y and Z.
TO_AET = np.array([[-1, 0, 1], [1, -2, 1], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])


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
        notches: The lowest and the highest frequency of each band that its owner leaves out.
        other_scale: Where its normalisation was guessed, the factor that gives the other one.
        truth: The parameters of the signal that `inject` put in it.
        holes: The first and the last GPS time of each glitch that is to be inpainted.
    """

    psd: Psd | None = None
    low: float = 0.0
    high: float = np.inf
    flags: tuple[Flag, ...] = ()
    notches: tuple[tuple[float, float], ...] = ()
    other_scale: float = 1.0
    truth: dict[str, float] | None = None
    holes: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class FrequencySeries:
    """Complex strain in 1/Hz at frequencies in Hz.

    Attributes:
        name: What messages call it, such as its file's name.
        epoch: The time to which its phases refer. Unless a time is given, the coalescence is then.
    """

    frequencies: FloatArray
    strain: ComplexArray
    name: str = UNNAMED
    detector: str | None = None
    epoch: float = 0.0
    annotations: Annotations = field(default=Annotations(), repr=False)

    def __post_init__(self) -> None:
        check_size(self.name, np.size(self.frequencies))
        frequencies = finite_array(self.frequencies, f"{self.name}: the frequencies")
        object.__setattr__(self, "frequencies", frequencies)
        object.__setattr__(self, "strain", np.asarray(self.strain))

    def in_time(self) -> "TimeSeries":
        """The time series that begins at `epoch`. Frequencies must be evenly spaced from zero.

        Each may be off by 1% of a step, since text files round them.
        """
        self.refuse_noise_curve()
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
        spectrum = self.strain[order]
        annotations = _within_mask(self.annotations, even, spectrum)
        strain = np.fft.irfft(spectrum) / dt
        return TimeSeries(strain, self.epoch, dt, self.name, self.detector, annotations)

    def refuse_noise_curve(self) -> None:
        """Refuse values that are real and never negative, as a PSD's or an ASD's are."""
        values = self.strain
        is_real = values.dtype.kind in "fc" and not values.imag.any()
        if is_real and np.any(values.real > 0) and not np.any(values.real < 0):
            raise InputError(
                f"{self.name} is real and never negative, like a PSD or an ASD, but strain must be "
                "a complex frequency series or a time series. Give a noise curve with --psd."
            )


def _within_mask(
    annotations: Annotations, frequencies: FloatArray, spectrum: ComplexArray
) -> Annotations:
    """Narrow the band to the bins that a mask, such as bilby's, has not set to zero."""
    kept = np.flatnonzero(spectrum)
    if not len(kept):
        return annotations
    # A first or last bin alone may be zero without any mask.
    if kept[0] > 1:
        annotations = replace(annotations, low=max(annotations.low, frequencies[kept[0]]))
    sizes = abs(spectrum[kept])
    ends_abruptly = np.median(sizes[-len(sizes) // 10 :]) > _ABRUPT_END * np.median(sizes)
    if kept[-1] < len(spectrum) - 2 and ends_abruptly:
        annotations = replace(annotations, high=min(annotations.high, frequencies[kept[-1]]))
    return annotations


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Dimensionless strain, sampled every `dt` seconds from the time `start`. NaN marks a gap."""

    strain: FloatArray
    start: float
    dt: float
    name: str = UNNAMED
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
        check_size(self.name, len(strain))
        check_duration(self.name, len(strain) * self.dt)
        object.__setattr__(self, "strain", strain.astype(float, copy=False))

    @property
    def end(self) -> float:
        """The time just after the last sample."""
        return self.start + len(self.strain) * self.dt


Series = FrequencySeries | TimeSeries


class OrbitTable(NamedTuple):
    """The spacecraft's positions (spacecraft, axis, T) in metres and ecliptic axes, at T times."""

    times: FloatArray
    positions: FloatArray


@dataclass(frozen=True, eq=False)
class TdiSeries:
    """Fractional frequencies, sampled every `dt` seconds from the time `start`. NaN marks a gap.

    Attributes:
        channels: A = (Z - X) / sqrt 2, E = (X - 2 Y + Z) / sqrt 6 and, if it is known,
            T = (X + Y + Z) / sqrt 3: shape (2, N) or (3, N).
        name: What messages call it, such as its file's name.
        generation: That of the TDI, 1 or 2. With `None` it is told from the noise.
        orbits: Those that came with the data. With `None` they are the LISA Data Challenge's.
        truth: The parameters of the signal that `inject` put in them.
    """

    channels: FloatArray
    start: float
    dt: float
    name: str = "The TDI series"
    generation: int | None = None
    orbits: OrbitTable | None = field(default=None, repr=False)
    truth: dict[str, float] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        channels = np.asarray(self.channels)
        is_shaped = channels.ndim == 2 and len(channels) in (2, 3) and channels.shape[1] > 1
        if not is_shaped or channels.dtype.kind not in "fiu":
            raise InputError(
                f"{self.name} must be the real series A, E and perhaps T, of shape (2, N) or "
                f"(3, N), not {channels.dtype} {channels.shape}."
            )
        if not (np.isfinite(self.start) and 0 < self.dt < np.inf):
            raise InputError(f"{self.name} has start time {self.start} and time step {self.dt}.")
        check_generation(self.generation)
        check_size(self.name, channels.shape[1])
        object.__setattr__(self, "channels", channels.astype(float, copy=False))

    @property
    def end(self) -> float:
        """The time just after the last sample."""
        return self.start + self.channels.shape[1] * self.dt


def check_time(time: float, name: object, start: float, end: float) -> None:
    """Refuse a merger's time that data from `start` to `end` can say nothing of."""
    if not start < time < end + _EARLIEST_END:
        raise InputError(
            f"{name} runs from {start:.0f} to {end:.0f} s, and the time {time:.0f} lies outside. "
            f"The merger may come up to {_EARLIEST_END / 86400:.0f} days after the data's end."
        )


def check_generation(generation: object) -> None:
    if isinstance(generation, bool) or generation not in (None, 1, 2):
        raise InputError(f"The TDI's generation must be 1 or 2, not {generation!r}.")
