"""Finding the frequencies that a filter or a mask has taken out of a detector's data.

A filter removes the signal along with the noise, but the templates are not filtered. So only the
passband can be used. Powers are compared in narrow bands, by a quantile that lines do not move.
"""

from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray

_BANDS_PER_OCTAVE = 6
# Every detector's noise falls from its lowest frequencies to its best ones, which lie here in Hz.
_BEST_BAND = (50.0, 200.0)
# Towards the low and the high end of the band, an unfiltered PSD never drops below these shares of
# its value further in.
_LOW_DROP = 0.1
_HIGH_DROP = 0.01
# A PSD that varies by less than this factor over the band is white.
_LEAST_VARIATION = 2.0
# Data that have less than this share of their curve's power were removed. They are whole again
# where they have the second share.
_REMOVED = 0.05
_WHOLE = 0.6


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
    below = power[lows < max(_BEST_BAND)]
    if len(below) and below[0] < _LOW_DROP * below.max():
        low = highs[_summit(power)]
    best = power[(lows > min(_BEST_BAND)) & (lows < max(_BEST_BAND))]
    if len(best) and power[-1] < _HIGH_DROP * np.median(best):
        stopped = int(np.flatnonzero(power >= _HIGH_DROP * np.median(best))[-1])
        high = lows[stopped - _summit(power[stopped::-1])]
    return Passband(float(low), float(high))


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


def _summit(power: FloatArray) -> int:
    """The first band that tops the one after it, once the powers are past a filter's floor."""
    floor = _LOW_DROP * power[: 3 * _BANDS_PER_OCTAVE].max()
    is_summit = (power[:-1] > power[1:]) & (power[:-1] > floor)
    return int(np.argmax(is_summit))


def _profile(frequencies: FloatArray, values: FloatArray, quantile: float) -> _Profile:
    count = max(round(_BANDS_PER_OCTAVE * np.log2(frequencies[-1] / frequencies[0])), 1)
    edges = np.geomspace(frequencies[0], frequencies[-1], count + 1)
    parts = np.split(values, np.searchsorted(frequencies, edges[1:-1]))
    is_used = np.array([len(part) > 0 for part in parts])
    power = np.array([np.quantile(part, quantile) for part in parts if len(part)])
    return _Profile(edges[:-1][is_used], edges[1:][is_used], power)
