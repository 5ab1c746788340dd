"""Finding loud glitches, and filling them in so that they add nothing to any overlap."""

import numpy as np
import scipy.linalg

from tfpercival.core.arrays import ComplexArray, FloatArray

# Gaussian noise passes this many standard deviations about once in a day of data.
THRESHOLD = 6.5
_HALF_WIDTH = 0.06
# The fill is a dense linear solve, which limits the holes to this many samples in all.
_MOST_SAMPLES = 3000


def whitened(spectrum: ComplexArray, weights: FloatArray) -> FloatArray:
    """The time series of unit variance, for stationary noise and `weights` = 4 df / PSD."""
    return (
        np.fft.irfft(spectrum * np.sqrt(weights))
        * (len(weights) - 1)
        / np.sqrt(np.count_nonzero(weights))
    )


def remove_glitches(
    spectrum: ComplexArray, weights: FloatArray, times: FloatArray, limits: FloatArray
) -> tuple[ComplexArray, list[tuple[float, float]], np.ndarray]:
    """Inpaint wherever the whitened series passes its limit (Zackay et al., arXiv:1908.05644).

    The samples in a hole are replaced by those that make the noise-weighted data vanish there.
    Unlike a gate, this leaves no ringing at spectral lines.

    Args:
        times: The time of each sample of the whitened series.
        limits: The threshold at each sample; infinite where nothing may be removed.

    Returns:
        The cleaned spectrum, each glitch's time and size in sigma, and the mask of the holes.
    """
    glitches: list[tuple[float, float]] = []
    hole, cleaned = np.zeros(len(times), bool), spectrum
    scaled = weights / weights.max()
    kernel, weighted = np.fft.irfft(scaled), np.fft.irfft(spectrum * scaled)
    while True:
        white = abs(whitened(cleaned, weights))
        excess = np.where(hole, 0, white / limits)
        peak = excess.argmax()
        wider = hole | ((abs(times - times[peak]) < _HALF_WIDTH) & np.isfinite(limits))
        if excess[peak] <= 1 or wider.sum() > _MOST_SAMPLES:
            return cleaned, glitches, hole
        if all(abs(times[peak] - time) > 0.5 for time, _ in glitches):
            glitches.append((float(times[peak]), float(white[peak])))
        hole, inside = wider, np.flatnonzero(wider)
        # The band's edges make the matrix singular, and the small ridge settles that.
        matrix = kernel[abs(inside[:, None] - inside)] + 1e-10 * kernel[0] * np.eye(len(inside))
        fill = np.zeros(len(times))
        fill[inside] = scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix), weighted[inside])
        cleaned = spectrum - np.fft.rfft(fill)
