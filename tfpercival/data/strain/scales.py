"""How loud a series' noise is against a curve, which settles what an object leaves unsaid.

gwpy's `fft()` divides by the number of samples and doubles all but the first bin, so its values are
2 df times ours and have no unit of time. But a spectrum in 1/Hz that was wrapped by hand, or by
bilby, has no unit either. So the scale is guessed from the form, and the noise may overrule it.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # It loads scipy.signal, which is slow, only on first use.
import scipy.signal

from tfpercival.core.arrays import FloatArray
from tfpercival.core.noise_curves import NoiseCurve, Psd, evaluate_psd
from tfpercival.core.series import FrequencySeries, TimeSeries

_MOST_SECONDS = 64.0  # More would only take longer.
_LONGEST_SEGMENT = 4.0
_FEWEST_SEGMENTS = 4

logger = logging.getLogger(__name__)

# Noise within this factor of its curve's amplitude matches it.
_MATCH = 1.4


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


def with_guessed_scale(series: FrequencySeries, has_epoch: bool) -> FrequencySeries:
    """Put a spectrum without a unit in 1/Hz, and note the factor if that guess is wrong."""
    steps = np.diff(series.frequencies)
    is_even = len(steps) > 0 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)
    if not (is_even and np.iscomplexobj(series.strain) and series.strain.ndim == 1):
        return series
    factor = 1 / (2 * float(steps[0]))
    unchanged = replace(series, annotations=replace(series.annotations, other_scale=factor))
    # Only the transform of a whole time series begins with that series' mean.
    mean = series.strain[0]
    is_fft = has_epoch and series.frequencies[0] == 0 and mean.imag == 0 and mean.real != 0
    return at_other_scale(unchanged) if is_fft else unchanged


def at_other_scale(series: FrequencySeries) -> FrequencySeries:
    """Convert from the scale of `fft()` to 1/Hz, or undo that."""
    factor = series.annotations.other_scale
    logger.info("%s was multiplied by %g, for the scale of gwpy's fft()", series.name, factor)
    strain = series.strain * factor
    if series.frequencies[0] == 0:
        is_from_fft = np.isclose(2 * factor * series.frequencies[1], 1)
        strain[0] *= 2 if is_from_fft else 0.5
    annotations = replace(series.annotations, other_scale=1 / factor)
    return replace(series, strain=strain, annotations=annotations)


def favours_other_scale(series: FrequencySeries, level: float) -> bool:
    """Whether the guess is refuted by `level`, the noise's amplitude over that of its curve."""
    other = level * series.annotations.other_scale
    if not level > 0 or abs(np.log(other)) >= abs(np.log(level)):
        return False
    # Data that are too quiet may be a noiseless injection, so only a match refutes the guess.
    return level > 1 or 1 / _MATCH < other < _MATCH
