"""A detector's noise weights: from the user's curve, or from the data around the event."""

from collections.abc import Callable
from typing import cast

import numpy as np
import scipy.ndimage
import scipy.signal

from tfpercival.core.arrays import FloatArray, runs_of
from tfpercival.core.band import Band, frequency_range
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve, Psd, evaluate_psd
from tfpercival.core.series import TimeSeries
from tfpercival.core.warnings import Code, Message
from tfpercival.problems.ground.passbands import (
    Passband,
    is_high_passed,
    is_white,
    passband_of_curve,
    stopbands,
)
from tfpercival.problems.ground.stretches import offsets_from

# Downsampling filters bend the signal above this share of the Nyquist frequency, and an estimated
# noise curve cannot undo that.
_CLEAN_SHARE = 0.8
_LEAST_RATE = 400.0
# The least ratio of a band's edges.
_NARROWEST = 1.5
# Strain noise at its best frequency, in 1/sqrt(Hz), lies in this range for any real detector.
_PLAUSIBLE_ASD = (1e-26, 1e-19)
# Welch's method: the seconds in a segment, and those around the event that it leaves out.
_SEGMENT = 4.0
_FEWEST_SEGMENTS = 5
_ON_SOURCE = (-2.0, 0.5)
_HIGHEST_ESTIMATED = 2048.0
# A bin is part of a line if it lies this many standard errors above its neighbours.
_LINE = 4.0


def noise_weights(
    series: TimeSeries, time: float, psd: Psd | None, band: Band, frequencies: FloatArray
) -> tuple[FloatArray, list[Message]]:
    """4 df / PSD where both the data and the curve cover the band, and any warnings."""
    usable = _usable_band(series, band, is_estimated=psd is None)
    curve = psd or off_source_psd(series, time)
    inside = usable.holds(frequencies) & (frequencies < min(frequencies[-1], 0.5 / series.dt))
    messages = []
    if isinstance(curve, NoiseCurve):
        messages = _coverage_warnings(curve, series.name, *usable)
        inside &= (frequencies >= curve.frequencies[0]) & (frequencies <= curve.frequencies[-1])
    weights: FloatArray = np.zeros(len(frequencies))
    weights[inside] = 4 * band.df / evaluate_psd(curve, frequencies[inside], notches=True)
    for first, last in series.annotations.notches:
        weights[(frequencies >= first) & (frequencies <= last)] = 0
    used = NoiseCurve(frequencies[weights > 0], 4 * band.df / weights[weights > 0])
    passband = passband_of_curve(used.frequencies, used.psd)
    _refuse_other_units(series.name, used, passband, is_estimated=psd is None)
    weights, filtered = within_passband(weights, frequencies, passband, series.name)
    if not filtered:
        weights, filtered = _without_stopbands(weights, frequencies, series.name)
    if psd is None and not filtered:
        filtered = _shape_warnings(cast(NoiseCurve, curve), used, series.name)
    return weights, messages + filtered


def _without_stopbands(
    weights: FloatArray, frequencies: FloatArray, name: str
) -> tuple[FloatArray, list[Message]]:
    used = np.flatnonzero(weights)
    stopped = used[stopbands(frequencies[used], 1 / weights[used])]
    if not len(stopped):
        return weights, []
    text = (
        f"{name} has little noise in parts of {frequency_range(*frequencies[stopped[[0, -1]]])}, "
        "so a band-stop filter removed them. They were left out, but a filter may distort the "
        "rest too. Give the strain as it was recorded."
    )
    kept = weights.copy()
    kept[stopped] = 0
    return kept, [Message(Code.FILTERED, text)]


def _shape_warnings(whole: NoiseCurve, in_band: NoiseCurve, name: str) -> list[Message]:
    """An estimated curve absorbs any filter, but the signal stays distorted."""
    if is_white(in_band.frequencies, in_band.psd):
        cause = "has white noise, unlike any detector. If it was whitened"
    elif is_high_passed(whole):
        cause = "lacks the noise below 10 Hz, so it was high-pass filtered. Unless that was gentle"
    else:
        return []
    text = f"{name} {cause}, its signal is distorted. Give the strain as it was recorded."
    return [Message(Code.FILTERED, text)]


def _usable_band(series: TimeSeries, band: Band, is_estimated: bool) -> Passband:
    nyquist = 0.5 / series.dt
    if 2 * nyquist < _LEAST_RATE:
        raise InputError(
            f"{series.name} has {1 / series.dt:.4g} samples a second, and at least "
            f"{_LEAST_RATE:.0f} are needed."
        )
    low = max(band.low, series.annotations.low)
    high = min(band.high, series.annotations.high, nyquist * (_CLEAN_SHARE if is_estimated else 1))
    if high < _NARROWEST * low:
        raise InputError(
            f"{series.name} is limited to {frequency_range(low, high)}, which is too narrow a band."
        )
    return Passband(low, high)


def within_passband(
    weights: FloatArray, frequencies: FloatArray, passband: Passband, name: str
) -> tuple[FloatArray, list[Message]]:
    """The weights without what a filter removed, and a warning if it removed anything."""
    kept = np.where(passband.holds(frequencies), weights, 0)
    if np.array_equal(kept, weights):
        return weights, []
    used = frequencies[kept > 0]
    if not len(used) or used[-1] < _NARROWEST * used[0]:
        raise InputError(
            f"{name} has noise in a narrow band at most, so it was filtered or is noiseless. Give "
            "the strain as it was recorded or, for a noiseless injection, its noise curve."
        )
    text = (
        f"{name} has little noise outside {frequency_range(used[0], used[-1])}, so it was filtered "
        "(band-passed), or masked as below bilby's minimum_frequency. Only that band was used, and "
        "a filter may distort it too. Give the strain as it was recorded."
    )
    return kept, [Message(Code.FILTERED, text)]


def _refuse_other_units(
    name: str, curve: NoiseCurve, passband: Passband, is_estimated: bool
) -> None:
    passed = passband.holds(curve.frequencies)
    best = float(np.sqrt(np.quantile(curve.psd[passed] if passed.any() else curve.psd, 0.05)))
    if min(_PLAUSIBLE_ASD) < best < max(_PLAUSIBLE_ASD):
        return
    subject = f"{name} has noise of" if is_estimated else f"The noise curve of {name} reaches"
    text = (
        f"{subject} {best:.1e} per root Hz, unlike any detector, so it is in the wrong units. Give "
        "dimensionless strain that is neither whitened nor rescaled."
    )
    if is_estimated and best < min(_PLAUSIBLE_ASD):
        text += " For a noiseless injection, give its noise curve (--psd, or psd=)."
    raise InputError(text)


def _coverage_warnings(curve: NoiseCurve, name: str, low: float, high: float) -> list[Message]:
    """A warning if a table falls a little short of the band, and an error if it falls far short."""
    first, last = curve.frequencies[[0, -1]]
    problem = (
        f"{curve.name} covers {frequency_range(first, last)}, but {name} needs "
        f"{frequency_range(low, high)}."
    )
    if first > 1.5 * low or last < min(high, 300) - 1:
        raise InputError(problem)
    if first > 1.01 * low or last < 0.99 * high:
        advice = "Data beyond the curve were left out; give a longer one to use them."
        return [Message(Code.SHORT_NOISE_CURVE, f"{problem} {advice}")]
    return []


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
