"""A long signal's data on few frequencies, with the same inner products (arXiv:2104.07813).

A chirp spends its last T seconds above some frequency. So above it only the last T seconds of the
data matter, and their spectrum needs only every multiple of 1 / T. Smooth windows in frequency
split a waveform into such bands, each with half the T of the one below.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.instruments.spectra import Spectra, linear_tents, planck_window

# Seconds: the shortest T, and how much of each T lies after the event.
_SHORTEST = 4.0
_AFTER = 1.0
# A band's signal fills at most this share of the rest of its T.
_FILL = 0.8
# A window rises over this many of its band's frequencies, so that its ringing has ended within T.
_RISE = 48
# Every frequency keeps this share of the largest weight, since data leak beyond a band's edge.
_LEAST_WEIGHT = 1e-15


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
