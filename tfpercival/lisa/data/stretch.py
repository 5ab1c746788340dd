"""The samples around an event, padded for Fourier transforms, and their whitening across gaps."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from tfpercival.core.arrays import ComplexArray, FloatArray, phasor, runs_of
from tfpercival.core.parallel import usable_cores
from tfpercival.lisa.data.whitening import NoiseFilter, strongest_shapes

# A template begins this share of the data's length before them, and the padding holds that.
LEAD_IN = 0.3
# The grid can be halved this many times.
HALVINGS = 10


class Tail(NamedTuple):
    """Each channel's orthonormal shapes (R, L) of the ringing that begins at the sample `first`."""

    first: int
    shapes: list[FloatArray]


@dataclass(frozen=True, eq=False)
class Stretch:
    """K channels of N samples. The data come first, and the padding follows them.

    Attributes:
        is_good: Which samples are data that may be used.
        start: The time of the first sample, in the event's frame.
        latest: No signal that is considered lasts beyond this time.
    """

    samples: FloatArray
    is_good: np.ndarray
    start: float
    latest: float
    filter: NoiseFilter

    @classmethod
    def padded(
        cls, channels: FloatArray, start: float, latest: float, noise_filter: NoiseFilter
    ) -> "Stretch":
        """From channels (K, n) with NaN in their gaps."""
        good = np.flatnonzero(np.isfinite(channels).all(0))
        channels = channels[:, good[0] : good[-1] + 1]
        dt = noise_filter.spectrum.dt
        start += good[0] * dt
        count = channels.shape[1]
        needed = max(count, (latest - start) / dt) + LEAD_IN * count + noise_filter.taps.shape[1]
        size = 2**HALVINGS * scipy.fft.next_fast_len(int(needed / 2**HALVINGS) + 1, real=True)
        samples = np.pad(channels, ((0, 0), (0, size - count)), constant_values=np.nan)
        is_good = np.asarray(np.isfinite(samples).all(0))
        return cls(np.where(is_good, samples, 0), is_good, start, latest, noise_filter)

    @property
    def dt(self) -> float:
        return self.filter.spectrum.dt

    @property
    def size(self) -> int:
        return len(self.is_good)

    @functools.cached_property
    def runs(self) -> np.ndarray:
        """The first sample of each run of good ones, and the one after its last: shape (n, 2)."""
        return runs_of(self.is_good)

    @property
    def gaps(self) -> np.ndarray:
        """The same for the gaps between those runs."""
        return self.runs.ravel()[1:-1].reshape(-1, 2)

    @property
    def end(self) -> float:
        return self.time_of(self.runs[-1, 1])

    @functools.cached_property
    def frequencies(self) -> FloatArray:
        return np.fft.rfftfreq(self.size, self.dt)

    @functools.cached_property
    def gains(self) -> ComplexArray:
        return self.filter.gains(self.size)

    @functools.cached_property
    def tails(self) -> list[Tail]:
        """That of each run. One that a later gap cuts short goes on within that gap's own."""
        length = self.filter.taps.shape[1]
        is_missing = np.r_[np.ones(length, bool), ~self.is_good]
        tails = []
        for first, stop in self.runs:
            shapes = self.filter.tails(is_missing[first : first + length])
            if stop - first < length:
                shapes = [strongest_shapes(each[:, : stop - first]) for each in shapes]
            unit = [each / np.linalg.norm(each, axis=1, keepdims=True) for each in shapes]
            tails.append(Tail(int(first), unit))
        return tails

    @functools.cached_property
    def whitened_data(self) -> FloatArray:
        return self.whitened(self.samples)

    def noise_kept(self, frequencies: FloatArray) -> FloatArray:
        """The share (K, F) of white noise's power that is left once the tails are taken out."""
        samples = np.arange(self.filter.taps.shape[1])
        waves = phasor(2 * np.pi * self.dt * np.outer(samples, frequencies))
        lost = [
            [np.sum(abs(shapes @ waves[: shapes.shape[1]]) ** 2, 0) for shapes in tail.shapes]
            for tail in self.tails
        ]
        return np.asarray(1 - np.sum(lost, 0) / self.is_good.sum())

    def has_data_at(self, times: FloatArray) -> np.ndarray:
        edges = self.start + self.dt * self.runs.ravel()
        return np.asarray(np.searchsorted(edges, times) % 2 == 1)

    def time_of(self, sample: float) -> float:
        return float(self.start + self.dt * sample)

    def sample_at(self, time: float) -> int:
        """The nearest one, which may lie outside the stretch."""
        return round((time - self.start) / self.dt)

    def whitened(self, series: FloatArray) -> FloatArray:
        """Any series (K, N) as the likelihood sees it: white, and zero where there are no data."""
        spectra = scipy.fft.rfft(series * self.is_good, workers=usable_cores()) * self.gains
        whitened = scipy.fft.irfft(spectra, workers=usable_cores()) * self.is_good
        for first, each in self.tails:
            for channel, shapes in zip(whitened, each, strict=True):
                part = channel[first : first + shapes.shape[1]]
                part -= (shapes @ part) @ shapes
        return np.asarray(whitened)

    def between(self, first: float, last: float) -> "Stretch":
        """The shorter stretch of the data between these times."""
        part = slice(max(self.sample_at(first), 0), self.sample_at(last))
        channels = np.where(self.is_good[part], self.samples[:, part], np.nan)
        return Stretch.padded(channels, self.time_of(part.start), self.latest, self.filter)

    def moved(self, time: float) -> "Stretch":
        """The same samples, with this time as their zero."""
        return replace(self, start=self.start - time)

    def without(self, holes: np.ndarray) -> "Stretch":
        return replace(self, is_good=self.is_good & ~holes)
