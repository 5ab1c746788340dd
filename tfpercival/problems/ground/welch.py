"""Estimating a detector's noise curve from its data around the event."""

from collections.abc import Callable

import numpy as np
import scipy.ndimage
import scipy.signal

from tfpercival.core.arrays import FloatArray, runs_of
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve
from tfpercival.core.series import TimeSeries
from tfpercival.problems.ground.stretches import offsets_from

# The seconds in a segment, and those around the event that it leaves out.
_SEGMENT = 4.0
_FEWEST_SEGMENTS = 5
_ON_SOURCE = (-2.0, 0.5)
_HIGHEST_ESTIMATED = 2048.0
# A bin is part of a line if it lies this many standard errors above its neighbours.
_LINE = 4.0


def off_source_psd(series: TimeSeries, time: float) -> NoiseCurve:
    """The median Welch spectrum of 4 s Hann segments that avoid the signal and any gap.

    A 32 s file gives only a dozen segments, whose median scatters by 40%. Weighting by so noisy a
    curve would lose SNR and overstate the likelihood, so it is smoothed between spectral lines.
    """
    segments = _off_source_segments(series, time)
    frequencies, power = scipy.signal.periodogram(segments, 1 / series.dt, "hann", detrend="linear")
    kept = frequencies <= _HIGHEST_ESTIMATED
    # These are the expected values of that many exponential deviates, in rising order.
    expected = np.cumsum(1 / np.arange(len(segments), 0, -1))
    psd = np.median(power[:, kept], 0) / np.median(expected)
    if not psd[1:].all():
        raise InputError(
            f"{series.name} holds no noise to estimate a curve from. For a noiseless injection, "
            "give its noise curve (--psd, or psd=)."
        )
    smooth = _smoothed(frequencies[kept], psd, len(segments))
    return NoiseCurve(frequencies[kept], smooth, f"The noise curve of {series.name}")


def _off_source_segments(series: TimeSeries, time: float) -> FloatArray:
    """Segments (n, samples) that overlap by half."""
    length = round(_SEGMENT / series.dt)
    offsets = offsets_from(series, time)
    usable = np.isfinite(series.strain)
    usable &= (offsets < min(_ON_SOURCE)) | (offsets > max(_ON_SOURCE))
    runs = runs_of(usable)
    starts = [i for first, last in runs for i in range(first, last - length + 1, length // 2)]
    if len(starts) < _FEWEST_SEGMENTS:
        raise InputError(
            f"{series.name} has too little data away from the signal to estimate its noise: "
            f"{usable.sum() * series.dt:.1f} s, and up to 18 s are needed. Give a longer file, or "
            "a noise curve (--psd, or psd=)."
        )
    return np.stack([series.strain[start : start + length] for start in starts])


def _smoothed(frequencies: FloatArray, psd: FloatArray, segments: int) -> FloatArray:
    """A running mean over 1 to 8 Hz that leaves lines as they are."""

    def running(values: FloatArray, average: Callable[..., FloatArray]) -> FloatArray:
        narrow, middle, wide = (average(values, size) for size in (5, 13, 33))
        return np.where(frequencies < 30, narrow, np.where(frequencies < 70, middle, wide))

    def direct_mean(values: FloatArray, size: int) -> FloatArray:
        """A running sum would carry the rounding of the loud low frequencies."""
        return np.convolve(values, np.ones(size) / size, "same")

    floor = running(psd, scipy.ndimage.median_filter)
    # The median of n exponential deviates has a relative error of about 1.5 / sqrt(n).
    line = scipy.ndimage.binary_dilation(psd > floor * (1 + _LINE * 1.5 / np.sqrt(segments)))
    mean = running(np.where(line, floor, psd), direct_mean)
    return np.where(line, np.maximum(psd, mean), mean)
