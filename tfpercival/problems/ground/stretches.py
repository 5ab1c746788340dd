"""Which of a detector's samples are used: those around the event, up to any gap."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray, runs_of
from tfpercival.core.errors import InputError
from tfpercival.core.series import TimeSeries
from tfpercival.core.times import check_time_within
from tfpercival.instruments.spectra import planck_window
from tfpercival.io.containers import SECONDS_AROUND_EVENT

# Seconds of data that are needed before and after the event.
_LEAST_BEFORE = 1.0
_LEAST_AFTER = 0.5
TAPER = 1.0
# The mean square of a taper.
_TAPER_POWER = 0.43
# Noise is never exactly zero for this many samples on end. A gate or padding is.
_FEWEST_ZEROS = 8


class Stretch(NamedTuple):
    """Gapless samples that fade to zero at both ends. Times are in seconds from the event.

    Attributes:
        first: The time of the first sample.
        begins, ends: The times between which the samples are untapered.
    """

    strain: FloatArray
    dt: float
    first: float
    begins: float
    ends: float

    @property
    def duration(self) -> float:
        """The seconds of untapered noise that would have the same power."""
        flat = self.ends - self.begins
        return flat + _TAPER_POWER * (len(self.strain) * self.dt - flat)


def near_event(series: TimeSeries, time: float) -> TimeSeries:
    """The part of a series that is close enough to `time` to be of use."""
    if series.start == 0 and time > series.end:
        raise InputError(
            f"The time {time:.3f} lies outside {series.name}, which starts at 0. Give the data's "
            "start time, with --start or start=."
        )
    check_time_within(time, series.name, series.start, series.end)
    first = max(int((time - SECONDS_AROUND_EVENT - series.start) / series.dt), 0)
    last = int((time + SECONDS_AROUND_EVENT - series.start) / series.dt)
    return replace(series, strain=series.strain[first:last], start=series.start + first * series.dt)


def offsets_from(series: TimeSeries, time: float) -> FloatArray:
    """Each sample's time in seconds from `time`."""
    return series.start - time + series.dt * np.arange(len(series.strain))


def zeroed(series: TimeSeries) -> np.ndarray:
    """The mask of the samples that lie in a run of exact zeros."""
    mask = np.zeros(len(series.strain), bool)
    runs = runs_of(series.strain == 0)
    for first, last in runs[runs[:, 1] - runs[:, 0] >= _FEWEST_ZEROS]:
        mask[first:last] = True
    return mask


def with_gaps(series: TimeSeries, zeros: np.ndarray, time: float) -> TimeSeries:
    """The series with NaN in place of the `zeros`, which must not lie at the event."""
    if span := _span_at_event(offsets_from(series, time)[zeros]):
        raise InputError(
            f"{series.name} is exactly zero {span}, as after gating or padding. Give ungated data, "
            "or leave this detector out. For a noiseless injection, give its noise curve "
            "(--psd, or psd=)."
        )
    return replace(series, strain=np.where(zeros, np.nan, series.strain))


def tapered_stretch(series: TimeSeries, time: float, before: float, after: float) -> Stretch:
    """The samples from `before` to `after` seconds around `time`, or up to a nearer gap."""
    offsets = offsets_from(series, time)
    if offsets[0] > -_LEAST_BEFORE or series.end - time < _LEAST_AFTER:
        raise InputError(
            f"{series.name} has too little data: {-offsets[0]:.3f} s before the event and "
            f"{series.end - time:.3f} s after it. At least {_LEAST_BEFORE} s and {_LEAST_AFTER} s "
            "are needed."
        )
    gaps = offsets[~np.isfinite(series.strain)]
    if span := _span_at_event(gaps):
        raise InputError(f"{series.name} has a gap of NaN {span}. Leave this detector out.")
    kept = offsets > gaps[gaps < 0].max(initial=-before)
    kept &= offsets < gaps[gaps > 0].min(initial=after)
    strain = series.strain[kept]
    first = float(offsets[kept][0])
    last = first + len(strain) * series.dt
    rise = round(min(TAPER, -first / 2) / series.dt)
    fall = round(min(TAPER, last / 2) / series.dt)
    tapered = planck_window(len(strain), rise, fall) * (strain - strain.mean())
    return Stretch(tapered, series.dt, first, first + rise * series.dt, last - fall * series.dt)


def _span_at_event(offsets: FloatArray) -> str:
    """Where some of these times lie too close to the event, as text. It is empty if none does."""
    near = offsets[(offsets > -_LEAST_BEFORE) & (offsets < _LEAST_AFTER)]
    return f"from {near[0]:+.2f} to {near[-1]:+.2f} s around the event" if near.size else ""
