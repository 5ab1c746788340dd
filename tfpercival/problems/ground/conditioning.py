"""From a ground-based detector's time series to a noise-weighted spectrum around an event."""

from dataclasses import dataclass

import numpy as np
import scipy.signal
import scipy.special

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import Band, frequency_range
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve, Psd, evaluate_psd
from tfpercival.core.series import TimeSeries
from tfpercival.instruments.tapers import smooth_step
from tfpercival.problems.ground.glitches import THRESHOLD, remove_glitches, whitened
from tfpercival.problems.ground.welch import off_source_psd

NYQUIST = 1024.0
# Seconds of data that are needed before and after the event, and that are used after it.
_LEAST_BEFORE, _LEAST_AFTER, AFTER = 2.5, 1.0, 3.0
TAPER = 1.0
# Nothing is removed in these seconds around the event, where a loud signal looks like a glitch.
PROTECTED = (-0.5, 0.25)
# Downsampling filters bend the signal above this share of the Nyquist frequency, and an estimated
# noise curve cannot undo that.
_CLEAN_SHARE = 0.8
# Strain noise at its best frequency, in 1/sqrt(Hz), lies in this range for any real detector.
_PLAUSIBLE_ASD = (1e-26, 1e-20)


@dataclass(frozen=True, eq=False)
class Segment:
    """One detector's data on the grid 0, df, ... 1024 Hz, with time zero at the event.

    Attributes:
        strain: In 1/Hz.
        weights: 4 df / PSD within the band, and zero outside.
        times: Of each sample of the matching time series, in its wrapped order.
        begins: The time from which the data are untapered.
        hole: Which samples were filled in.
    """

    name: str
    frequencies: FloatArray
    strain: ComplexArray
    weights: FloatArray
    times: FloatArray
    begins: float
    hole: np.ndarray
    warnings: list[str]


def condition(
    series: TimeSeries, time: float, psd: Psd | None, band: Band, before: float
) -> Segment:
    """Cut, taper, transform, weight and clean the data.

    The taper is 1 wherever the signal is, so no window factor is applied to strain or noise.

    Args:
        psd: The noise curve; `None` estimates it.
        band: Its `df` fixes the grid, to which shorter data are padded.
        before: How many seconds before `time` the longest signal begins.
    """
    strain, first = _stretch(series, time, before + TAPER)
    last = first + len(strain) * series.dt
    rise, fall = (round(min(TAPER, room / 2) / series.dt) for room in (-first, last))
    window = np.r_[smooth_step(rise), np.ones(len(strain) - rise - fall), smooth_step(fall)[::-1]]
    frequencies = np.arange(round(NYQUIST / band.df) + 1) * band.df
    spectrum = _transform(window * (strain - strain.mean()), series.dt, frequencies) * np.exp(
        -2j * np.pi * frequencies * first
    )
    weights, messages = _weights(series, time, psd, band, frequencies)
    times = (
        (np.arange(2 * len(frequencies) - 2) / (2 * NYQUIST) - AFTER - 0.5) % (1 / band.df)
        + AFTER
        + 0.5
        - 1 / band.df
    )
    flat = (times > first + rise * series.dt) & (times < last - fall * series.dt)
    level = _level(spectrum, weights, flat)
    # A noiseless injection is quiet too, but it has a signal's power.
    if level > 100 or np.sum(abs(spectrum) ** 2 * weights) < 4:
        raise InputError(
            f"{series.name} is {level:.1e} times as large as its noise curve predicts. Check that "
            "the strain is dimensionless and unscaled, and whether the curve is a PSD or an ASD "
            "(--psd-kind)."
        )
    # The tapers make spectral lines ring, so only far louder things count there.
    limits = THRESHOLD * max(level, 1) * np.where(flat, 1.0, 4.0)
    limits[(times > PROTECTED[0]) & (times < PROTECTED[1])] = np.inf
    spectrum, glitches, hole = remove_glitches(spectrum, weights, times, limits)
    level = _level(spectrum, weights, flat & ~hole)
    if abs(level - 1) > 0.15:
        messages.append(
            f"The noise of {series.name} around the event is {level:.2f} times as large as its "
            "noise curve predicts. Unless this is a noiseless injection, give a curve for this "
            "time and detector, or none to estimate one."
        )
    messages += [
        f"A glitch of {size:.0f} sigma, {abs(when):.2f} s {'before' if when < 0 else 'after'} the "
        f"event, was removed from {series.name}. Nothing need be done unless another warning "
        "follows."
        for when, size in glitches
    ]
    return Segment(
        series.name, frequencies, spectrum, weights, times, first + rise * series.dt, hole, messages
    )


def _level(spectrum: ComplexArray, weights: FloatArray, used: np.ndarray) -> float:
    """The standard deviation of the whitened samples, from their median size."""
    return float(np.median(abs(whitened(spectrum, weights)[used])) / scipy.special.ndtri(0.75))


def _stretch(series: TimeSeries, time: float, before: float) -> tuple[FloatArray, float]:
    """The gapless samples around `time`, and the time of the first relative to it."""
    if not series.start <= time <= series.end:
        raise InputError(
            f"The time {time:.3f} lies outside {series.name}, which runs from {series.start:.3f} "
            f"to {series.end:.3f}."
        )
    offsets = series.start - time + series.dt * np.arange(len(series.strain))
    if offsets[0] > -_LEAST_BEFORE or offsets[-1] < _LEAST_AFTER:
        raise InputError(
            f"{series.name} has too little data: {-offsets[0]:.2f} s before the event and "
            f"{offsets[-1]:.2f} s after it. At least {_LEAST_BEFORE} s and {_LEAST_AFTER} s are "
            "needed."
        )
    gaps = offsets[~np.isfinite(series.strain)]
    if (near := gaps[(gaps > -_LEAST_BEFORE) & (gaps < _LEAST_AFTER)]).size:
        raise InputError(
            f"{series.name} has a gap of NaN from {near[0]:+.2f} to {near[-1]:+.2f} s around the "
            "event. Leave this detector out."
        )
    kept = (offsets > gaps[gaps < 0].max(initial=-before)) & (
        offsets < gaps[gaps > 0].min(initial=AFTER)
    )
    return series.strain[kept], float(offsets[kept][0])


def _transform(strain: FloatArray, dt: float, frequencies: FloatArray) -> ComplexArray:
    """The Fourier transform at evenly spaced frequencies from zero, whatever the sample rate."""
    length = 1 / (frequencies[1] * dt)
    if abs(length - round(length)) > 1e-4:
        return dt * scipy.signal.czt(strain, len(frequencies), np.exp(-2j * np.pi / length))
    spectrum = np.fft.rfft(strain, round(length))[: len(frequencies)]
    return dt * np.pad(spectrum, (0, len(frequencies) - len(spectrum)))


def _weights(
    series: TimeSeries, time: float, psd: Psd | None, band: Band, frequencies: FloatArray
) -> tuple[FloatArray, list[str]]:
    low, high, messages = (
        band.low,
        min(band.high, (0.5 if psd else _CLEAN_SHARE / 2) / series.dt),
        [],
    )
    if high < 200:
        raise InputError(
            f"{series.name} has {1 / series.dt:.4g} samples a second, and at least 512 are needed."
        )
    curve = psd or off_source_psd(series, time)
    if isinstance(curve, NoiseCurve):
        first, last = curve.frequencies[[0, -1]]
        problem = (
            f"{curve.name} covers {frequency_range(first, last)}, but {series.name} needs "
            f"{frequency_range(low, high)}."
        )
        if first > 1.5 * low or last < min(high, 300) - 1:
            raise InputError(problem)
        if first > 1.01 * low or last < 0.99 * high:
            messages.append(
                f"{problem} Data beyond the curve were left out; give a longer one to use them."
            )
        low, high = max(low, first), min(high, last)
    inside = (
        (frequencies >= low) & (frequencies <= high) & (frequencies < min(NYQUIST, 0.5 / series.dt))
    )
    weights = np.zeros(len(frequencies))
    values = evaluate_psd(curve, frequencies[inside])
    weights[inside] = 4 * band.df / values
    best = np.sqrt(np.quantile(values, 0.05))
    if psd is None and not _PLAUSIBLE_ASD[0] < best < _PLAUSIBLE_ASD[1]:
        raise InputError(
            f"{series.name} has noise of {best:.1e} per root Hz, unlike any detector, so it is in "
            "the wrong units. Give dimensionless strain that is neither whitened nor rescaled."
        )
    return weights, messages
