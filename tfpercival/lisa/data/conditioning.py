"""From a user's TDI data to the stretch around an event, with a first estimate of its noise."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.signal

from tfpercival.core.arrays import FloatArray, runs_of
from tfpercival.core.errors import InputError
from tfpercival.core.series import SECONDS_AFTER, SECONDS_BEFORE, TdiSeries, check_time
from tfpercival.instruments.tdi import Orbits, rigid_orbits, tabulated_orbits
from tfpercival.lisa.data.spectrum import (
    Levels,
    NoiseSpectrum,
    curves_of,
    has_noise,
    likelier_generation,
    sampled_curve,
)
from tfpercival.lisa.data.stretch import NoiseFilter, Stretch
from tfpercival.lisa.frame import Frame
from tfpercival.lisa.settings import DAY

# The merger lies within this many seconds of the given time, and this share of any time since
# the last data before it.
_WINDOW = 7200.0
_WINDOW_SHARE = 0.25
# The data must hold this many seconds before the merger.
_LEAST_DATA = DAY
# Seconds between samples. Faster data are thinned to about the first.
_USUAL_STEP = 5.0
_LONGEST_STEP = 30.0
# Noise is never exactly zero for this many samples on end. A gap that was filled with zeros is.
_FEWEST_ZEROS = 8
# Noise with this many times more or less power than the model's is in other units, or absent.
_OTHER_UNITS = 1000.0
_NOISELESS = 0.01
# What rounding leaves of a channel, over another.
_ROUNDING = 1e-12
# Where gaps leave less than this share of a band's noise, it cannot be measured.
_LEAST_KEPT = 0.3
# The generation is told from pieces of this many seconds, in bands of this ratio.
_PIECE = 20000.0
_BAND_RATIO = 1.3


class Conditioned(NamedTuple):
    """Attributes:
    window: The merger lies within this many seconds of the frame's time zero.
    spared: Nothing within this many seconds of that zero is taken for a glitch.
    """

    name: str
    stretch: Stretch
    frame: Frame
    window: float
    is_noiseless: bool
    spared: float = 0.0

    def moved(self, delay: float) -> "Conditioned":
        """The same data, for a merger that comes this many seconds later."""
        if not delay:
            return self
        stretch = self.stretch.moved(delay)
        last = stretch.time_of(np.flatnonzero(stretch.is_good[: stretch.sample_at(0)])[-1])
        window = _WINDOW - _WINDOW_SHARE * last
        stretch = replace(stretch, latest=window + DAY).between(stretch.start, window + DAY)
        time = self.frame.time + delay
        frame = Frame.at(self.frame.orbits, time, time + last)
        return self._replace(stretch=stretch, frame=frame, window=window)


def condition(series: TdiSeries, time: float, psd: Any) -> Conditioned:
    series = _thinned(_around(series, time))
    channels = _with_gaps(series.channels)
    _check_enough(series, channels, time)
    generation = series.generation or _generation_of(series, channels, psd)
    curves = curves_of(psd, len(channels), generation)
    spectrum = NoiseSpectrum.of(generation, series.dt, curves)
    if isinstance(psd, str):
        # The named models have equal arms. With any others, T's noise is far above theirs.
        spectrum = replace(spectrum, is_given=np.arange(len(channels)) < 2)
    channels = channels - np.nanmean(channels, 1, keepdims=True)
    times = series.start + series.dt * np.flatnonzero(np.isfinite(channels[0]))
    last = times[times <= time][-1]
    window = _WINDOW + _WINDOW_SHARE * max(time - last, 0)
    stretch = Stretch.padded(channels, series.start - time, window + DAY, NoiseFilter(spectrum))
    levels = levels_of(stretch, stretch.whitened_data)
    is_noiseless = _is_noiseless(series.name, levels, spectrum)
    if len(channels) == 3 and _lacks_t(channels, levels, is_noiseless):
        return condition(replace(series, channels=series.channels[:2]), time, psd)
    if not is_noiseless:
        stretch = with_noise(stretch, levels)
    frame = Frame.at(orbits_of(series, time), time, last)
    return Conditioned(series.name, stretch, frame, window, is_noiseless)


def levels_of(stretch: Stretch, whitened: FloatArray) -> Levels:
    """The measured noise over the filter's, with what the gaps' tails took made up for."""
    levels = stretch.filter.spectrum.levels(whitened, stretch.is_good, stretch.filter.squared_gains)
    kept = stretch.noise_kept(levels.frequencies)
    ratios = np.where(kept > _LEAST_KEPT, levels.ratios / np.maximum(kept, _LEAST_KEPT), 1.0)
    return levels._replace(ratios=ratios)


def with_noise(stretch: Stretch, levels: Levels) -> Stretch:
    """The stretch with a filter for the noise that was measured."""
    spectrum = stretch.filter.spectrum
    if spectrum.is_given.all():
        return stretch
    return replace(stretch, filter=NoiseFilter(spectrum.corrected(levels)))


def _around(series: TdiSeries, time: float) -> TdiSeries:
    check_time(time, series.name, series.start, series.end)
    first = max(int((min(time, series.end) - SECONDS_BEFORE - series.start) / series.dt), 0)
    stop = max(int((time + SECONDS_AFTER - series.start) / series.dt), 2)
    start = series.start + first * series.dt
    return replace(series, channels=series.channels[:, first:stop], start=start)


def _thinned(series: TdiSeries) -> TdiSeries:
    if series.dt > _LONGEST_STEP:
        raise InputError(
            f"{series.name} has a sample every {series.dt:g} s, and at most {_LONGEST_STEP:g} s "
            "will do. Check the unit of its times."
        )
    factor = int(_USUAL_STEP / series.dt + 1e-6)
    if factor < 2:
        return series
    # SciPy's usual filter would already bend the top of the band.
    taps = scipy.signal.firwin(80 * factor + 1, 1 / factor, window=("kaiser", 12))
    channels = scipy.signal.resample_poly(
        _with_gaps(series.channels), 1, factor, axis=1, window=taps, cval=np.nan
    )
    return replace(series, channels=channels, dt=series.dt * factor)


def _with_gaps(channels: FloatArray) -> FloatArray:
    """NaN in all channels wherever one is not finite, or all stay exactly zero."""
    is_gap = np.asarray(~np.isfinite(channels).all(0))
    runs = runs_of(np.asarray(~channels.any(0)))
    for first, stop in runs[runs[:, 1] - runs[:, 0] >= _FEWEST_ZEROS]:
        is_gap[first:stop] = True
    return np.where(is_gap, np.nan, channels)


def _check_enough(series: TdiSeries, channels: FloatArray, time: float) -> None:
    before = channels[0, : max(int((time - series.start) / series.dt), 0)]
    seconds = np.isfinite(before).sum() * series.dt
    if seconds < _LEAST_DATA:
        raise InputError(
            f"Outside its gaps, {series.name} has {seconds / 3600:.1f} hours of data before the "
            f"time {time:.0f}. At least {_LEAST_DATA / 3600:.0f} are needed."
        )


def _generation_of(series: TdiSeries, channels: FloatArray, psd: Any) -> int:
    """The second generation's noise falls much faster towards low frequencies."""
    curve = None if isinstance(psd, str) else curves_of(psd, 1, None)[0]
    if curve is not None:
        return likelier_generation(*sampled_curve(curve))
    frequencies, _, power = scipy.signal.spectrogram(
        channels[0], 1 / series.dt, "blackmanharris", round(_PIECE / series.dt)
    )
    power = power[:, np.isfinite(power).all(0)]
    measured = np.median(power, -1) if power.size else 0 * frequencies
    picked = np.unique(np.rint(_BAND_RATIO ** np.arange(5, 30)).astype(int))
    picked = picked[picked < len(frequencies)]
    if not has_noise(frequencies[picked], measured[picked]):
        raise InputError(
            f"The generation of the TDI in {series.name} cannot be told from its noise, which is "
            "absent, in other units than fractional frequency, or cut by too many gaps. Say which "
            "it is, with --generation or generation=."
        )
    return likelier_generation(frequencies[picked], measured[picked])


def _lacks_t(channels: FloatArray, levels: Levels, is_noiseless: bool) -> bool:
    """Whether T only stands in, as where X, Y and Z were made from A and E alone."""
    if is_noiseless:
        return bool(np.nanmax(abs(channels[2])) < _ROUNDING * np.nanmax(abs(channels[0])))
    return bool(np.median(levels.ratios[2]) < _NOISELESS)


def _is_noiseless(name: str, levels: Levels, spectrum: NoiseSpectrum) -> bool:
    science = np.median(levels.ratios[:2], -1)
    is_given = spectrum.is_given[:2].all()
    if is_given and science.max() < _NOISELESS:
        return True
    level = science[abs(np.log(science)).argmax()]
    if not 1 / _OTHER_UNITS < level < _OTHER_UNITS:
        raise InputError(
            f"The noise in {name} has {level:.1e} times the power of "
            f"{'its noise curve' if is_given else 'LISA'}. The data must be TDI in fractional "
            "frequency, and a curve their one-sided PSD. For a noiseless signal, give a curve or "
            "the name of a model, such as --psd sangria."
        )
    return False


def orbits_of(series: TdiSeries, time: float) -> Orbits:
    if series.orbits is None:
        return rigid_orbits
    times, positions = series.orbits
    if not times[0] - DAY <= series.start < min(time, series.end) <= times[-1] + DAY:
        raise InputError(
            f"The orbits in {series.name} run from {times[0]:.0f} to {times[-1]:.0f} s, and do not "
            "cover its data."
        )
    return tabulated_orbits(times, positions)
