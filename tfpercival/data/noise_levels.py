"""How loud a series' noise is against a curve. It settles what an object leaves unsaid."""

from typing import NamedTuple

import numpy as np
import scipy  # It loads scipy.signal, which is slow, only on first use.
import scipy.signal

from tfpercival.core.arrays import FloatArray
from tfpercival.core.noise_curves import NoiseCurve, Psd, evaluate_psd
from tfpercival.core.series import TimeSeries

_MOST_SECONDS = 64.0  # More would only take longer.
_LONGEST_SEGMENT = 4.0
_FEWEST_SEGMENTS = 4


class Levels(NamedTuple):
    """The data's ASD over the curve's, at each frequency. Both are empty if they never meet."""

    frequencies: FloatArray
    ratios: FloatArray

    def median(self, low: float = 0.0, high: float = np.inf) -> float:
        """The typical ratio between these frequencies, or NaN if there is none."""
        inside = self.ratios[(self.frequencies >= low) & (self.frequencies < high)]
        return float(np.median(inside)) if inside.size else np.nan


def noise_levels(series: TimeSeries, psd: Psd, low: float, high: float) -> Levels:
    """Compare a median Welch spectrum of the series' middle with a curve, within a band in Hz."""
    spare = max(len(series.strain) - round(_MOST_SECONDS / series.dt), 0)
    strain = series.strain[spare // 2 : len(series.strain) - spare // 2]
    length = max(min(round(_LONGEST_SEGMENT / series.dt), len(strain) // _FEWEST_SEGMENTS), 1)
    frequencies, power = scipy.signal.welch(
        np.nan_to_num(strain, posinf=0, neginf=0), 1 / series.dt, nperseg=length, average="median"
    )
    inside = (frequencies > max(low, series.annotations.low)) & (frequencies < high)
    inside &= frequencies < series.annotations.high
    if isinstance(psd, NoiseCurve):
        inside &= (frequencies >= psd.frequencies[0]) & (frequencies <= psd.frequencies[-1])
    if not inside.any():
        return Levels(np.empty(0), np.empty(0))
    ratios = np.sqrt(power[inside] / evaluate_psd(psd, frequencies[inside], notches=True))
    return Levels(frequencies[inside][ratios > 0], ratios[ratios > 0])
