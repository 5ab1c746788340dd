"""A filter that makes LISA's noise white, and uses only the past to do so.

Data may therefore end at any moment, and lose nothing. After a gap, though, the filter lacks its
past, and rings. That ringing lies in a few shapes, its tails, which are projected out. What remains
is white noise, as if the missing samples had been integrated over.
"""

import functools

import numpy as np
import scipy.fft
import scipy.signal

from tfpercival.core.arrays import ComplexArray, FloatArray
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
