"""From a detector's time series to a noise-weighted spectrum around an event.

The band alone sets the grid, so a signal may be of any length and reach any frequency.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal
import scipy.special

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import Band, LongBand
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import Psd
from tfpercival.core.series import TimeSeries
from tfpercival.core.warnings import Code, Message
from tfpercival.instruments.spectra import Spectra, planck_window, whitened_series
from tfpercival.problems.ground.noise import noise_weights

# Every grid reaches at least this frequency, so that arrival times are resolved.
_LEAST_NYQUIST = 1024.0
# Seconds of data that are needed before and after the event, and that are used after it.
_LEAST_BEFORE = 2.5
_LEAST_AFTER = 1.0
_AFTER = 3.0
_TAPER = 1.0
# Nothing is removed in these seconds around the event, where a loud signal looks like a glitch.
PROTECTED = (-0.5, 0.25)
# The tapers make spectral lines ring, so a glitch must be this many times louder there.
_TAPER_ALLOWANCE = 4.0
# Noise may differ from its curve by this share without a warning.
_NOISE_TOLERANCE = 0.15
# Gaussian noise passes this many standard deviations about once in a day of data.
GLITCH_SIGMA = 6.5
# Seconds. A hole reaches this far from a loud sample, and holes this close are one glitch.
_HALF_WIDTH = 0.06
_SAME_GLITCH = 0.5
# The fill is a dense linear solve, which limits the holes to this many samples in all.
_MOST_SAMPLES = 3000


@dataclass(frozen=True, eq=False)
class Segment:
    """One detector's row of `Spectra`, and what was done to make it.

    Attributes:
        name: What messages call the data.
        times: Of each sample of the matching time series, from the event and in wrapped order.
        begins: The time from which the data are untapered.
        hole: Which samples were filled in.
    """

    name: str
    strain: ComplexArray
    weights: FloatArray
    times: FloatArray
    begins: float
    hole: np.ndarray
    warnings: list[Message]


class _Glitch(NamedTuple):
    """Its seconds from the event, and its size in the whitened data."""

    time: float
    sigma: float


class _Cleaned(NamedTuple):
    """A spectrum without these glitches, and the mask of the samples that were filled in."""

    spectrum: ComplexArray
    glitches: list[_Glitch]
    hole: np.ndarray


def band_for(low: float, high: float, longest_signal: float) -> Band:
    """The band whose grid holds a signal of this many seconds, its tapers and a second to spare."""
    return LongBand(low, high, 2.0 ** -np.ceil(np.log2(longest_signal + _TAPER + _AFTER + 1)))


def grid_of(band: Band) -> FloatArray:
    """The frequencies 0, df, ... up to the power of two that holds the band."""
    nyquist = max(2.0 ** np.ceil(np.log2(band.high)), _LEAST_NYQUIST)
    return np.arange(round(nyquist / band.df) + 1) * band.df


def stack_segments(segments: Sequence[Segment], band: Band) -> Spectra:
    strain = np.array([segment.strain for segment in segments])
    return Spectra(grid_of(band), strain, np.array([segment.weights for segment in segments]))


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
    strain, first = _stretch(series, time, before + _TAPER)
    last = first + len(strain) * series.dt
    rise = round(min(_TAPER, -first / 2) / series.dt)
    fall = round(min(_TAPER, last / 2) / series.dt)
    frequencies = grid_of(band)
    tapered = planck_window(len(strain), rise, fall) * (strain - strain.mean())
    spectrum = _transform(tapered, series.dt, frequencies)
    spectrum *= np.exp(-2j * np.pi * frequencies * first)
    weights, messages = noise_weights(series, time, psd, band, frequencies)
    times = _wrapped_times(frequencies)
    begins = first + rise * series.dt
    flat = (times > begins) & (times < last - fall * series.dt)
    level = _noise_level(spectrum, weights, flat)
    _refuse_other_units(series.name, level, float(abs(spectrum) ** 2 @ weights))
    limits = GLITCH_SIGMA * max(level, 1) * np.where(flat, 1.0, _TAPER_ALLOWANCE)
    limits[(times > PROTECTED[0]) & (times < PROTECTED[1])] = np.inf
    spectrum, glitches, hole = _remove_glitches(spectrum, weights, times, limits)
    messages += _level_warnings(series.name, _noise_level(spectrum, weights, flat & ~hole))
    messages += [_glitch_notice(series.name, glitch) for glitch in glitches]
    return Segment(series.name, spectrum, weights, times, begins, hole, messages)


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
    near = gaps[(gaps > -_LEAST_BEFORE) & (gaps < _LEAST_AFTER)]
    if near.size:
        raise InputError(
            f"{series.name} has a gap of NaN from {near[0]:+.2f} to {near[-1]:+.2f} s around the "
            "event. Leave this detector out."
        )
    first = gaps[gaps < 0].max(initial=-before)
    last = gaps[gaps > 0].min(initial=_AFTER)
    kept = (offsets > first) & (offsets < last)
    return series.strain[kept], float(offsets[kept][0])


def _transform(strain: FloatArray, dt: float, frequencies: FloatArray) -> ComplexArray:
    """The Fourier transform at evenly spaced frequencies from zero, whatever the sample rate."""
    length = 1 / (frequencies[1] * dt)
    if abs(length - round(length)) > 1e-4:
        return dt * scipy.signal.czt(strain, len(frequencies), np.exp(-2j * np.pi / length))
    spectrum = np.fft.rfft(strain, round(length))[: len(frequencies)]
    return dt * np.pad(spectrum, (0, len(frequencies) - len(spectrum)))


def _wrapped_times(frequencies: FloatArray) -> FloatArray:
    """The time of each sample of an inverse transform. Those beyond the data's end are early."""
    period = 1 / frequencies[1]
    end = _AFTER + 0.5
    times = np.arange(2 * len(frequencies) - 2) / (2 * frequencies[-1])
    return (times - end) % period + end - period


def _noise_level(spectrum: ComplexArray, weights: FloatArray, used: np.ndarray) -> float:
    """The standard deviation of the whitened samples, from their median size."""
    sizes = abs(whitened_series(spectrum, weights)[used])
    return float(np.median(sizes) / scipy.special.ndtri(0.75))


def _refuse_other_units(name: str, level: float, power: float) -> None:
    # A noiseless injection is quiet too, but it has the power of a signal of SNR 2 or more.
    if level > 100 or power < 4:
        raise InputError(
            f"{name} is {level:.1e} times as large as its noise curve predicts. Check that the "
            "strain is dimensionless and unscaled, and whether the curve is a PSD or an ASD "
            "(--psd-kind)."
        )


def _level_warnings(name: str, level: float) -> list[Message]:
    message = (
        f"The noise of {name} around the event is {level:.2f} times as large as its noise curve "
        "predicts. Unless this is a noiseless injection, give a curve for this time and detector, "
        "or none to estimate one."
    )
    return [Message(Code.NOISE_MISMATCH, message)] if abs(level - 1) > _NOISE_TOLERANCE else []


def _glitch_notice(name: str, glitch: _Glitch) -> Message:
    side = "before" if glitch.time < 0 else "after"
    return Message(
        Code.GLITCH_REMOVED,
        f"A glitch of {glitch.sigma:.0f} sigma, {abs(glitch.time):.2f} s {side} the event, was "
        f"removed from {name}. Nothing need be done unless another warning follows.",
    )


def _remove_glitches(
    spectrum: ComplexArray, weights: FloatArray, times: FloatArray, limits: FloatArray
) -> _Cleaned:
    """Inpaint wherever the whitened series passes its limit (Zackay et al., arXiv:1908.05644).

    With C the noise's covariance, the fill u solves (C^-1)[hole, hole] u = (C^-1 data)[hole]. Then
    the noise-weighted data vanish in the hole. Unlike a gate, this leaves no ringing at lines.

    Args:
        times: The time of each sample of the whitened series.
        limits: The threshold at each sample; infinite where nothing may be removed.
    """
    glitches: list[_Glitch] = []
    hole = np.zeros(len(times), bool)
    cleaned = spectrum
    scaled = weights / weights.max()
    kernel = np.fft.irfft(scaled)
    weighted = np.fft.irfft(spectrum * scaled)
    while True:
        white = abs(whitened_series(cleaned, weights))
        excess = np.where(hole, 0, white / limits)
        peak = excess.argmax()
        wider = hole | ((abs(times - times[peak]) < _HALF_WIDTH) & np.isfinite(limits))
        if excess[peak] <= 1 or wider.sum() > _MOST_SAMPLES:
            return _Cleaned(cleaned, glitches, hole)
        if all(abs(times[peak] - glitch.time) > _SAME_GLITCH for glitch in glitches):
            glitches.append(_Glitch(float(times[peak]), float(white[peak])))
        hole = wider
        inside = np.flatnonzero(hole)
        # The band's edges make the matrix singular, and a small diagonal term settles that.
        matrix = kernel[abs(inside[:, None] - inside)] + 1e-10 * kernel[0] * np.eye(len(inside))
        fill = np.zeros(len(times))
        fill[inside] = scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix), weighted[inside])
        cleaned = spectrum - np.fft.rfft(fill)
