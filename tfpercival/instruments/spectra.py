"""Several channels' data, ready for inner products, on an even grid or on few frequencies.

A chirp spends its last T seconds above some frequency. So above it only the last T seconds of the
data matter, and their spectrum needs only every multiple of 1 / T. Smooth windows in frequency
split a waveform into such bands, each with half the T of the one below (arXiv:2104.07813).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.special

from tfpercival.core.arrays import ComplexArray, FloatArray

# Seconds: the shortest T, and how much of each T lies after the event.
_SHORTEST = 4.0
_AFTER = 1.0
# A band's signal fills at most this share of the rest of its T.
_FILL = 0.8
# A window rises over this many of its band's frequencies, so that its ringing has ended within T.
_RISE = 48
# Every frequency keeps this share of the largest weight, since data leak beyond a band's edge.
_LEAST_WEIGHT = 1e-15


@dataclass(frozen=True, eq=False)
class Spectra:
    """K channels on one grid, on which <a, b> = sum over frequencies of weights * a * conj(b).

    Attributes:
        frequencies: 0, df, ... up to the Nyquist frequency, shape (F,). For a long signal they
            may be only some of those: see `multiband`.
        strain: In 1/Hz and with time zero at the event, shape (K, F).
        weights: 4 df / PSD within each channel's band and zero outside, shape (K, F).
    """

    frequencies: FloatArray
    strain: ComplexArray
    weights: FloatArray

    @property
    def nyquist(self) -> float:
        return float(self.frequencies[-1])

    @property
    def is_even(self) -> bool:
        """Whether the grid is the whole even one from zero."""
        return bool(self.frequencies[0] == 0)

    @property
    def bands(self) -> list[tuple[float, float]]:
        """The lowest and the highest frequency that each channel uses."""
        used = (self.frequencies[weights > 0] for weights in self.weights)
        return [(float(each[0]), float(each[-1])) for each in used]


def whitened_series(spectrum: ComplexArray, weights: FloatArray) -> FloatArray:
    """One channel as a time series in which stationary noise has unit variance."""
    series = np.fft.irfft(spectrum * np.sqrt(weights))
    return np.asarray(series * (len(weights) - 1) / np.sqrt(np.count_nonzero(weights)))


def linear_tents(frequencies: FloatArray, nodes: FloatArray) -> scipy.sparse.csr_array:
    """The weights (nodes, F) of linear interpolation between nodes, constant beyond them."""
    place = np.interp(frequencies, nodes, np.arange(len(nodes)))
    cell = np.minimum(place.astype(int), len(nodes) - 2)
    weights = np.r_[cell + 1 - place, place - cell]
    indices = (np.r_[cell, cell + 1], np.tile(np.arange(len(frequencies)), 2))
    return scipy.sparse.csr_array((weights, indices), (len(nodes), len(frequencies)))


def planck_window(length: int, rise: int, fall: int) -> FloatArray:
    """A window that is 1 except in its first `rise` and last `fall` samples."""
    return np.r_[_smooth_step(rise), np.ones(length - rise - fall), _smooth_step(fall)[::-1]]


def _smooth_step(length: int) -> FloatArray:
    """A rise from 0 to 1 whose derivatives all vanish at both ends."""
    t = (np.arange(length) + 0.5) / max(length, 1)
    return scipy.special.expit(1 / (1 - t) - 1 / t)


class _Band(NamedTuple):
    """Every `step`-th frequency of the whole grid, with a window that rises from index `first`."""

    step: int
    first: int

    def rise(self, size: int) -> FloatArray:
        """From 0 to 1, on the whole grid of this size."""
        if self.step == 1:
            return (np.arange(size) >= self.first).astype(float)
        length = _RISE * self.step
        return np.r_[np.zeros(self.first), planck_window(size + length, length, 0)][:size]


def multiband(spectra: Spectra, duration: Callable[[FloatArray], FloatArray]) -> Spectra:
    """The same data for waveforms that pass each frequency within `duration` seconds of the event.

    The given spectra must lie on an even grid from zero. The overlaps are exact, but for the last
    hertz below the Nyquist frequency. The norms interpolate a waveform's power between the new
    frequencies.
    """
    size = len(spectra.frequencies)
    bands = list(_bands(spectra, duration))
    weighted = np.fft.irfft(spectra.strain * spectra.weights)
    rate = 2 * spectra.nyquist
    data = np.zeros(spectra.strain.shape, complex)
    is_used = np.zeros(size, bool)
    above: FloatArray = np.zeros(size)
    for band in reversed(bands):
        rise = band.rise(size)
        window = (rise - above)[:: band.step]
        above = rise
        used = np.flatnonzero(window)
        spectrum = _last_part(weighted, band.step, round(_AFTER * rate))
        data[:, band.step * used] += window[used] * spectrum[:, used]
        is_used[band.step * used] = True
    # The Nyquist frequency ends the grid, and holds nothing.
    data[:, -1] = 0
    frequencies = spectra.frequencies[is_used]
    weights = spectra.weights @ linear_tents(spectra.frequencies, frequencies).T
    weights = np.maximum(weights, _LEAST_WEIGHT * weights.max())
    return Spectra(frequencies, data[:, is_used] / weights, weights)


def _bands(spectra: Spectra, duration: Callable[[FloatArray], FloatArray]) -> Iterator[_Band]:
    period = 1 / spectra.frequencies[1]
    lowest = int(np.argmax(spectra.weights.any(0)))
    lasting = duration(spectra.frequencies[lowest:])
    yield _Band(1, lowest)
    step = 2
    while period / step >= _SHORTEST:
        yield _Band(step, lowest + int(np.sum(lasting > _FILL * (period / step - _AFTER))))
        step *= 2


def _last_part(series: FloatArray, step: int, after: int) -> ComplexArray:
    """The spectrum of 1 / `step` of periodic series (K, T), up to sample `after`, times `step`."""
    before = series.shape[1] // step - after
    return step * np.fft.rfft(np.c_[series[:, :after], series[:, -before:]])
