"""The samples around an event, padded for Fourier transforms, and their whitening across gaps.

The filter that whitens LISA's noise uses only the past. Data may therefore end at any moment, and
lose nothing. After a gap, though, the filter lacks its past, and rings. That ringing lies in a few
shapes, its tails, which are projected out. What remains is white noise, as if the missing samples
had been integrated over.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.signal

from tfpercival.core.arrays import ComplexArray, FloatArray, phasor, runs_of
from tfpercival.core.parallel import usable_cores
from tfpercival.instruments.tdi_noise import SLOWEST
from tfpercival.lisa.data.spectrum import NOTCH, NoiseSpectrum

# The seconds that the filter remembers. It is designed on a grid that is this many times as long.
_MEMORY = 43200.0
_DESIGN_FACTOR = 8
# The tails are found from this many simulated gaps, of all lengths. They leave less than this much
# ringing, in standard deviations of the noise.
_TRIALS = 96
_LEAST_RINGING = 0.05
# The longest is this many times the filter's memory, so that a good share lack all of their past.
_LONGEST_GAP = 30
# Real data drift. The simulated noise has offsets of this many times its own size.
_DRIFT = 30.0
# A template begins this share of the data's length before them, and the padding holds that.
LEAD_IN = 0.3
# The grid can be halved this many times.
HALVINGS = 10


class NoiseFilter:
    """Attributes:
    taps: Each channel's response to an impulse, shape (K, L).
    """

    def __init__(self, spectrum: NoiseSpectrum) -> None:
        self.spectrum = spectrum
        length = round(_MEMORY / spectrum.dt)
        size = 2 * scipy.fft.next_fast_len(_DESIGN_FACTOR * length // 2, real=True)
        frequencies = np.fft.rfftfreq(size, spectrum.dt)
        psd = spectrum.cautious_psd(np.maximum(frequencies, frequencies[1]))
        taps = _causal(np.log(2 * spectrum.dt / psd) / 2)[:, :length]
        self.taps = taps * scipy.signal.get_window(("tukey", 0.5), 2 * length)[length:]

    def gains(self, size: int) -> ComplexArray:
        """Its transfer function (K, F) on the grid of a series of this many samples."""
        return np.asarray(scipy.fft.rfft(self.taps, size))

    def squared_gains(self, frequencies: FloatArray) -> FloatArray:
        grid, squares = self._fine_gains
        return np.array([np.interp(frequencies, grid, own) for own in squares])

    @functools.cached_property
    def _fine_gains(self) -> tuple[FloatArray, FloatArray]:
        size = scipy.fft.next_fast_len(32 * self.taps.shape[1], real=True)
        return np.fft.rfftfreq(size, self.spectrum.dt), abs(self.gains(size)) ** 2

    def tails(self, is_missing: np.ndarray) -> list[FloatArray]:
        """Each channel's orthogonal shapes (R, L) of ringing, each of its typical size.

        Args:
            is_missing: Which of the L samples before the ringing the filter lacked.
        """
        return [ringing.after(is_missing) for ringing in self._ringing]

    @functools.cached_property
    def _ringing(self) -> list["_Ringing"]:
        length = self.taps.shape[1]
        size = scipy.fft.next_fast_len(2 * length, real=True)
        frequencies = np.maximum(np.fft.rfftfreq(size, self.spectrum.dt), SLOWEST)
        amplitudes = np.sqrt(self.spectrum.psd(frequencies, NOTCH) / (2 * self.spectrum.dt))
        random = np.random.default_rng(0)
        white = scipy.fft.rfft(random.standard_normal((_TRIALS, size)))
        offsets = _DRIFT * random.standard_normal((_TRIALS, 1))
        pasts = [scipy.fft.irfft(white * each, size)[:, :length] for each in amplitudes]
        drifting = [(past + offsets * past.std()) / np.sqrt(_TRIALS) for past in pasts]
        return list(map(_Ringing, drifting, self.taps))


class _Ringing:
    """All the shapes in which one channel's filter can ring, and how each past sample excites them.

    Args:
        pasts: Simulated noise (trials, L), over the root of the number of trials.
    """

    def __init__(self, pasts: FloatArray, taps: FloatArray) -> None:
        trials, length = pasts.shape
        self._pasts = pasts
        gap_lengths = np.geomspace(1, _LONGEST_GAP * length, trials)[:, None]
        is_missing = length - np.arange(length) <= gap_lengths
        ringing = scipy.signal.fftconvolve(pasts * is_missing, taps[None], axes=1)[:, length:]
        shapes = strongest_shapes(np.pad(ringing, ((0, 0), (0, 1))))
        self._shapes = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
        excited = scipy.signal.fftconvolve(self._shapes, taps[None, ::-1], axes=1)
        self._excited = np.pad(excited[:, : length - 1], ((0, 0), (1, 0)))

    def after(self, is_missing: np.ndarray) -> FloatArray:
        """The few that this gap needs. All of them would take the signal too, for hours."""
        sizes = self._pasts[:, is_missing] @ self._excited[:, is_missing].T
        return strongest_shapes(sizes) @ self._shapes


def strongest_shapes(rows: FloatArray) -> FloatArray:
    """The orthogonal combinations of rows (R, L) that are large enough to matter."""
    shapes, sizes, _ = np.linalg.svd(rows.T, full_matrices=False)
    return np.asarray((sizes * shapes).T[sizes > _LEAST_RINGING])


def _causal(log_gains: FloatArray) -> FloatArray:
    """The taps of the minimum-phase filter with these gains, by folding their cepstrum."""
    cepstrum = scipy.fft.irfft(log_gains)
    half = cepstrum.shape[-1] // 2
    cepstrum[:, 1:half] *= 2
    cepstrum[:, half + 1 :] = 0
    return np.asarray(scipy.fft.irfft(np.exp(scipy.fft.rfft(cepstrum))))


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
