"""A noise curve estimated from the data around a signal."""

from collections.abc import Callable

import numpy as np
import scipy.ndimage
import scipy.signal

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve
from tfpercival.core.series import TimeSeries
from tfpercival.io.containers import SECONDS_AROUND_EVENT

_SEGMENT = 4.0
_FEWEST_SEGMENTS = 5
# These seconds around the event are left out of the estimate.
_ON_SOURCE = (-2.0, 0.5)
# A bin is part of a line if it lies this many standard errors above its neighbours.
_LINE = 4.0


def off_source_psd(series: TimeSeries, time: float) -> NoiseCurve:
    """The median Welch spectrum of 4 s Hann segments that avoid the signal and any gap.

    A 32 s file gives only a dozen segments, whose median scatters by 40%. Weighting by so noisy a
    curve would lose SNR and overstate the likelihood, so it is smoothed between spectral lines.
    """
    length = round(_SEGMENT / series.dt)
    offsets = series.start - time + series.dt * np.arange(len(series.strain))
    usable = (
        np.isfinite(series.strain)
        & (abs(offsets) < SECONDS_AROUND_EVENT)
        & ((offsets < _ON_SOURCE[0]) | (offsets > _ON_SOURCE[1]))
    )
    edges = np.flatnonzero(np.diff(np.r_[False, usable, False])).reshape(-1, 2)
    starts = [
        start for first, last in edges for start in range(first, last - length + 1, length // 2)
    ]
    if len(starts) < _FEWEST_SEGMENTS:
        raise InputError(
            f"{series.name} has too little data away from the signal to estimate its noise: "
            f"{usable.sum() * series.dt:.1f} s, and about 16 s are needed. Give a longer file, or "
            "a noise curve with --psd."
        )
    segments = np.stack([series.strain[start : start + length] for start in starts])
    frequencies, power = scipy.signal.periodogram(segments, 1 / series.dt, "hann", detrend="linear")
    kept = frequencies <= 2048
    frequencies, power = frequencies[kept], power[:, kept]
    # The expected value of the middle ones among that many exponential deviates.
    order = np.cumsum(1 / np.arange(len(starts), 0, -1))
    psd = np.median(power, 0) / np.median(order)
    if not psd[1:].all():
        raise InputError(f"{series.name} is constant, so it holds no detector noise.")
    return NoiseCurve(
        frequencies, _smoothed(frequencies, psd, len(starts)), f"The noise curve of {series.name}"
    )


def _smoothed(frequencies: FloatArray, psd: FloatArray, segments: int) -> FloatArray:
    """A running mean over 1 to 8 Hz that leaves lines as they are."""

    def running(values: FloatArray, average: Callable[..., FloatArray]) -> FloatArray:
        narrow, middle, wide = (average(values, size) for size in (5, 13, 33))
        return np.where(frequencies < 30, narrow, np.where(frequencies < 70, middle, wide))

    floor = running(psd, scipy.ndimage.median_filter)
    line = psd > floor * (1 + _LINE * 1.5 / np.sqrt(segments))
    line = scipy.ndimage.binary_dilation(line)
    # The sum is taken directly: a running one would carry the rounding of the loud low frequencies.
    mean = running(
        np.where(line, floor, psd),
        lambda values, size: np.convolve(values, np.ones(size) / size, "same"),
    )
    return np.where(line, np.maximum(psd, mean), mean)
