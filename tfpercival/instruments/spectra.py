"""Several channels' data, ready for inner products, and the taper that comes before them."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.special

from tfpercival.core.arrays import ComplexArray, FloatArray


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
