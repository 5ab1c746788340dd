"""Finding the frequencies that a filter or a mask has taken out of a detector's data.

A filter removes the signal along with the noise, but the templates are not filtered. So only the
passband can be used. Powers are compared in narrow bands, by a quantile that lines do not move.
"""

from typing import NamedTuple

import numpy as np
import scipy.ndimage

from tfpercival.core.arrays import FloatArray
from tfpercival.core.band import frequency_range
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve
from tfpercival.core.warnings import Code, Message

_BANDS_PER_OCTAVE = 6
# Every detector's noise falls from its lowest frequencies to its best ones, which lie here in Hz.
_BUCKET = (50.0, 200.0)
# Towards the low and the high end of the band, an unfiltered PSD never drops below these shares of
# its value further in.
_LOW_DROP = 0.1
_HIGH_DROP = 0.01
_BANDS_PAST_LINES = 5
# A filter's flank ends where the PSD is back at this share of that value.
_RECOVERED = 0.8
# A hole in a curve lies below this share of so many narrow bands on each side, over so many Hz.
_HOLE = 0.15
_SIDE_BANDS = 5
_NARROWEST_HOLE = 0.75
# Recorded strain is far louder in the first of these bands, in Hz, than in the second. If its PSD
# there is below this share of that in the second, it was high-passed.
_SEISMIC = (8.5, 10.0)
_ABOVE_SEISMIC = (19.0, 23.0)
_SEISMIC_SHARE = 0.3
# Where simulated noise ends, its power falls by more than this factor within 3 Hz.
_CLIFF = 3e4
# A PSD that varies by less than this factor over the band is white.
_LEAST_VARIATION = 2.0
# Data that have less than this share of their curve's power were removed. They are whole again
# where they have the second share.
_REMOVED = 0.05
_WHOLE = 0.6

# Downsampling filters bend the signal above this share of the Nyquist frequency, and an estimated
# noise curve cannot undo that.
CLEAN_SHARE = 0.8
# The least ratio of a band's edges.
NARROWEST = 1.5
_USUAL_LOW = 20.0


class Passband(NamedTuple):
    """Its edges in Hz. They are 0 and infinity where nothing was removed."""

    low: float
    high: float

    def holds(self, frequencies: FloatArray) -> np.ndarray:
        return (frequencies >= self.low) & (frequencies <= self.high)


class _Profile(NamedTuple):
    """A quantile of some power in each narrow band, and each band's edges in Hz."""

    lows: FloatArray
    highs: FloatArray
    power: FloatArray


def passband_of_curve(frequencies: FloatArray, psd: FloatArray) -> Passband:
    """Where a noise curve has the shape of a detector's, and not the flanks of a filter."""
    lows, highs, power = _profile(frequencies, psd, 0.25)
    low = 0.0
    high = np.inf
    below = power[lows < max(_BUCKET)]
    # Loud lines can fill several bands on end, so only a level that lasts longer counts.
    lasting = scipy.ndimage.minimum_filter1d(power, _BANDS_PAST_LINES)[: len(below)]
    if len(below) and below[0] < _LOW_DROP * lasting.max():
        low = highs[np.argmax(below > _RECOVERED * below.max())]
    bucket = power[(lows > min(_BUCKET)) & (lows < max(_BUCKET))]
    if len(bucket) and power[-1] < _HIGH_DROP * np.median(bucket):
        high = highs[power > _RECOVERED * np.median(bucket)][-1]
    return Passband(float(low), float(high))


def stopbands(frequencies: FloatArray, psd: FloatArray) -> np.ndarray:
    """The mask of the holes that a band-stop filter leaves in a noise curve, with their flanks."""
    lows, highs, power = _profile(frequencies, psd, 0.25)
    padded = np.pad(np.log(power), _SIDE_BANDS, "edge")
    sides = np.median(np.lib.stride_tricks.sliding_window_view(padded, _SIDE_BANDS), -1)
    # A valley between a steep wall and a cluster of lines is below one of its sides only.
    log_floor = np.minimum(sides[: len(power)], sides[-len(power) :])
    share = psd / np.exp(np.interp(frequencies, np.sqrt(lows * highs), log_floor))
    narrowest = np.ones(max(round(_NARROWEST_HOLE / np.median(np.diff(frequencies))), 1))
    holes = scipy.ndimage.binary_opening(share < _HOLE, narrowest)
    return np.asarray(scipy.ndimage.binary_propagation(holes, mask=share < _WHOLE))


def is_high_passed(curve: NoiseCurve) -> bool:
    """Whether an estimated curve lacks the seismic noise that all recorded strain has.

    Simulated noise may lack it too, but then ends at a cliff that no filter makes.
    """

    def power(low: float, high: float) -> float:
        return float(np.median(curve(np.linspace(low, high, 9))))

    if power(*_SEISMIC) > _SEISMIC_SHARE * power(*_ABOVE_SEISMIC):
        return False
    places = np.arange(min(_SEISMIC), max(_ABOVE_SEISMIC), 0.5)
    return max(power(f + 1, f + 2) / power(f - 2, f - 1) for f in places) < _CLIFF


def passband_of_data(frequencies: FloatArray, whitened_power: FloatArray) -> Passband:
    """Where data have the power that their curve predicts, which is 1 at the median."""
    lows, highs, power = _profile(frequencies, whitened_power, 0.5)
    whole = np.flatnonzero(power > _WHOLE)
    if not len(whole):
        return Passband(0.0, np.inf)
    # The band that borders on the removed ones may be removed in part.
    low = highs[whole[0]] if power[0] < _REMOVED else 0.0
    high = lows[whole[-1]] if power[-1] < _REMOVED else np.inf
    return Passband(float(low), float(high))


def is_white(frequencies: FloatArray, psd: FloatArray) -> bool:
    power = _profile(frequencies, psd, 0.5).power
    return bool(power.max() < _LEAST_VARIATION * power.min())


def _profile(frequencies: FloatArray, values: FloatArray, quantile: float) -> _Profile:
    count = max(round(_BANDS_PER_OCTAVE * np.log2(frequencies[-1] / frequencies[0])), 1)
    edges = np.geomspace(frequencies[0], frequencies[-1], count + 1)
    parts = np.split(values, np.searchsorted(frequencies, edges[1:-1]))
    is_used = np.array([len(part) > 0 for part in parts])
    power = np.array([np.quantile(part, quantile) for part in parts if len(part)])
    return _Profile(edges[:-1][is_used], edges[1:][is_used], power)


def within_passband(
    weights: FloatArray, frequencies: FloatArray, passband: Passband, name: str
) -> tuple[FloatArray, list[Message]]:
    """The weights without what a filter removed, and a warning if it removed anything."""
    kept = np.where(passband.holds(frequencies), weights, 0)
    if _differ_at_most_at_top(weights, kept):
        return kept, []
    used = frequencies[kept > 0]
    if not len(used) or used[-1] < NARROWEST * used[0]:
        raise InputError(
            f"{name} has noise in a narrow band at most, so it was filtered or is noiseless. Give "
            "the strain as it was recorded or, for a noiseless injection, its noise curve."
        )
    text = (
        f"{name} has little noise outside {frequency_range(used[0], used[-1])}, so it was filtered "
        "(band-passed), or masked as below bilby's minimum_frequency. Only that band was used, and "
        "a filter may distort it too. Give the strain as it was recorded, and check that any noise "
        "curve is this detector's own."
    )
    return kept, [Message(Code.FILTERED, text)]


def without_stopbands(
    weights: FloatArray, frequencies: FloatArray, name: str
) -> tuple[FloatArray, list[Message]]:
    used = np.flatnonzero(weights)
    stopped = used[stopbands(frequencies[used], 1 / weights[used])]
    kept = weights.copy()
    kept[stopped] = 0
    if _differ_at_most_at_top(weights, kept):
        return kept, []
    text = (
        f"{name} has little noise in parts of {frequency_range(*frequencies[stopped[[0, -1]]])}, "
        "so a band-stop filter removed them. They were left out, but a filter may distort the "
        "rest too. Give the strain as it was recorded."
    )
    return kept, [Message(Code.FILTERED, text)]


def shape_warnings(whole: NoiseCurve, in_band: NoiseCurve, name: str) -> list[Message]:
    """An estimated curve absorbs any filter, but the signal stays distorted."""
    # A real curve can be level over a band that starts late, but rises below it.
    is_judged = (whole.frequencies >= _USUAL_LOW) & (whole.frequencies <= in_band.frequencies[-1])
    if is_white(whole.frequencies[is_judged], whole.psd[is_judged]):
        cause = "has white noise, unlike any detector. If it was whitened"
    elif is_high_passed(whole):
        cause = "lacks the noise below 10 Hz, so it was high-pass filtered. Unless that was gentle"
    else:
        return []
    text = f"{name} {cause}, its signal is distorted. Give the strain as it was recorded."
    return [Message(Code.FILTERED, text)]


def _differ_at_most_at_top(weights: FloatArray, kept: FloatArray) -> bool:
    """The top of the band is left out without a warning, since every downsampling bends it."""
    top = int(CLEAN_SHARE * np.flatnonzero(weights)[-1])
    return np.array_equal(weights[:top], kept[:top])
