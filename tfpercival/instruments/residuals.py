"""Tests of whether what a fit leaves in one channel looks like Gaussian noise.

Spectra are whitened, so that each part of each bin of noise has unit variance, and lie on a grid of
F frequencies from zero. Times follow the inverse transform of that grid, of 2 (F - 1) samples.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.stats

from tfpercival.core.arrays import ComplexArray, FloatArray

_CHI_SQUARED_BANDS = 10
# A burst's bandwidth is its frequency over one of these. They span blips to scattered light.
_QUALITY_FACTORS = (2.0, 6.0, 18.0)
# Neighbouring bursts lie this many bandwidths apart, which loses at most 6% of an SNR.
_BURST_SPACING = 1.4
# A burst's spectrum is cut off this many bandwidths from its centre.
_BURST_REACH = 4
# Only about this many seconds around time zero are searched, however long the data are.
_BURST_SPAN = 4.0


class Burst(NamedTuple):
    """A sine-Gaussian, whose bandwidth is its frequency over its quality factor."""

    snr: float
    time: float
    frequency: float
    quality: float


def chi_squared_p_value(
    residual: ComplexArray, template: ComplexArray, allowance: float = 0.0
) -> float:
    """The chance that noise spreads a template's SNR so unevenly over frequency (gr-qc/0405045).

    The template is split into p bands of equal power. With z_j the residual's overlap with band j
    at unit norm, sum_j |z_j - mean z|^2 follows a chi-squared law with 2 p - 2 degrees of freedom.

    Args:
        allowance: The squared SNR that the residual may hold besides its noise.
    """
    power = abs(template) ** 2
    running = np.cumsum(power) / power.sum()
    band = np.minimum((running * _CHI_SQUARED_BANDS).astype(int), _CHI_SQUARED_BANDS - 1)
    products = residual * template.conj()
    overlaps = np.bincount(band, products.real) + 1j * np.bincount(band, products.imag)
    norms = np.bincount(band, power)
    used = norms > 0
    statistic = (
        np.sum(abs(overlaps[used]) ** 2 / norms[used]) - abs(overlaps.sum()) ** 2 / power.sum()
    )
    freedom = 2 * used.sum() - 2
    law = scipy.stats.ncx2(freedom, allowance) if allowance else scipy.stats.chi2(freedom)
    return float(law.sf(statistic))


def loudest_burst(
    residual: ComplexArray,
    frequencies: FloatArray,
    window: tuple[float, float],
    shapes: Iterable[tuple[float, float]] | None = None,
) -> Burst:
    """The sine-Gaussian that fits best at any time within `window`, in seconds from time zero.

    The residual must be exactly zero at the frequencies that are not used.

    Args:
        shapes: The frequencies and quality factors to try. By default they span the band.
    """
    step = max(round(1 / (_BURST_SPAN * frequencies[1])), 1)
    is_used = residual[::step] != 0
    frequencies = frequencies[::step]
    period = 1 / frequencies[1]
    series = np.fft.irfft(residual)
    half = len(frequencies) - 1
    residual = np.sqrt(step) * np.fft.rfft(np.r_[series[:half], series[-half:]])
    bursts = []
    for centre, quality in shapes or _shapes_between(*frequencies[is_used][[0, -1]]):
        width = centre / quality
        edges = centre + _BURST_REACH * width * np.array([-1, 1])
        part = slice(*np.searchsorted(frequencies, edges))
        shape = is_used[part] * np.exp(-(((frequencies[part] - centre) / width) ** 2) / 2)
        # Only the size of the overlap matters, so a short transform of this part is enough.
        length = scipy.fft.next_fast_len(max(len(shape), int(period * 8 * width)))
        products = (residual[part] * shape).astype(np.complex64)
        overlaps = scipy.fft.ifft(products, length, norm="forward")
        first, last = np.rint(np.array(window) * length / period).astype(int)
        samples = np.arange(first, last + 1)
        snrs = abs(overlaps[samples]) / max(np.linalg.norm(shape), 1e-30)
        time = samples[snrs.argmax()] * period / length
        bursts.append(Burst(float(snrs.max()), float(time), float(centre), float(quality)))
    return max(bursts)


def sharpened(burst: Burst, residual: ComplexArray, frequencies: FloatArray) -> Burst:
    """The best among shapes that lie more closely around this one than the usual ones do."""
    centres = burst.frequency * np.exp(np.linspace(-0.6, 0.6, 5) / burst.quality)
    shapes = itertools.product(centres, burst.quality * np.geomspace(0.5, 2, 5))
    reach = burst.quality / (2 * np.pi * burst.frequency)
    return loudest_burst(residual, frequencies, (burst.time - reach, burst.time + reach), shapes)


def _shapes_between(low: float, high: float) -> Iterator[tuple[float, float]]:
    for quality in _QUALITY_FACTORS:
        count = int(np.ceil(np.log(high / low) * quality / _BURST_SPACING)) + 1
        yield from ((centre, quality) for centre in np.geomspace(low, high, count))
