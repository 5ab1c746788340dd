"""A detector's noise weights: from the user's curve, or from the data around the event."""

from typing import cast

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.band import Band, frequency_range
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import BilbyNoiseCurve, NoiseCurve, Psd, evaluate_psd
from tfpercival.core.series import TimeSeries
from tfpercival.core.warnings import Code, Message
from tfpercival.ground.conditioning.passbands import (
    CLEAN_SHARE,
    NARROWEST,
    Passband,
    passband_of_curve,
    shape_warnings,
    within_passband,
    without_stopbands,
)
from tfpercival.ground.conditioning.welch import Track, off_source_psd

_LEAST_RATE = 400.0
# A noise table may start this many times above the band's lower edge, and end at this many Hz.
_LATEST_START = 1.5
_EARLIEST_END = 299.0
# Strain noise at its best frequency, in 1/sqrt(Hz), lies in this range for any real detector.
_PLAUSIBLE_ASD = (1e-26, 1e-21)


def noise_weights(
    series: TimeSeries,
    time: float,
    psd: Psd | None,
    band: Band,
    frequencies: FloatArray,
    track: Track | None = None,
) -> tuple[FloatArray, list[Message]]:
    """4 df / PSD where both the data and the curve cover the band, and any warnings."""
    usable = _usable_band(series, band, is_estimated=psd is None)
    curve = psd or off_source_psd(series, time, track)
    if isinstance(psd, NoiseCurve):
        curve = BilbyNoiseCurve(psd.frequencies, psd.psd, psd.name)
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
        weights, filtered = without_stopbands(weights, frequencies, series.name)
    if psd is None and not filtered:
        filtered = shape_warnings(cast(NoiseCurve, curve), used, series.name)
    return weights, messages + filtered


def _usable_band(series: TimeSeries, band: Band, is_estimated: bool) -> Passband:
    nyquist = 0.5 / series.dt
    if 2 * nyquist < _LEAST_RATE:
        raise InputError(
            f"{series.name} has {1 / series.dt:.4g} samples a second, and at least "
            f"{_LEAST_RATE:.0f} are needed."
        )
    low = max(band.low, series.annotations.low)
    high = min(band.high, series.annotations.high, nyquist * (CLEAN_SHARE if is_estimated else 1))
    if high < NARROWEST * low:
        raise InputError(
            f"{series.name} is limited to {frequency_range(low, high)}, which is too narrow a band."
        )
    return Passband(low, high)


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
    if first > _LATEST_START * low or last < min(high - 1, _EARLIEST_END):
        raise InputError(problem)
    if first > 1.01 * low or last < 0.99 * high:
        advice = "Data beyond the curve were left out; give a longer one to use them."
        return [Message(Code.SHORT_NOISE_CURVE, f"{problem} {advice}")]
    return []
