"""Which of a detector's samples are used: those around the event, across any gaps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray, runs_of
from tfpercival.core.errors import InputError
from tfpercival.core.series import TimeSeries
from tfpercival.core.times import check_time_within
from tfpercival.instruments.spectra import planck_window

# Seconds of data that are needed before and after the event.
_LEAST_BEFORE = 1.0
_LEAST_AFTER = 0.5
TAPER = 1.0
# Noise is never exactly zero for this many samples on end. A gate or padding is.
_FEWEST_ZEROS = 8
# A gap of up to this many seconds is bridged, and inpainted like a glitch. That loses less than two
# tapers would.
_LONGEST_BRIDGE = 0.6
# Data between two gaps are used if they last this many seconds.
_SHORTEST_PIECE = 2.5 * TAPER


class Stretch(NamedTuple):
    """Samples that fade to zero at both ends, and around any long gap.

    Attributes:
        first: The time of the first sample, in seconds from the event.
        window: The factor that each sample was given.
        bridged: Which samples stand in for missing ones.
    """

    strain: FloatArray
    dt: float
    first: float
    window: FloatArray
    bridged: np.ndarray

    @property
    def duration(self) -> float:
        """The seconds of untapered noise that would have the same power."""
        return float(self.window @ self.window * self.dt)

    def window_at(self, times: FloatArray) -> FloatArray:
        return self._at(times, self.window)

    def is_bridged_at(self, times: FloatArray) -> np.ndarray:
        return (
            self._at(times, self.bridged) > 0 if self.bridged.any() else np.zeros(len(times), bool)
        )

    def _at(self, times: FloatArray, values: np.ndarray) -> FloatArray:
        return np.interp((times - self.first) / self.dt, np.arange(len(values)), values, 0, 0)


def near_event(series: TimeSeries, time: float, before: float, after: float) -> TimeSeries:
    """The part of a series from `before` to `after` seconds around `time`."""
    if series.start == 0 and time > series.end:
        raise InputError(
            f"The time {time:.3f} lies outside {series.name}, which starts at 0. Give the data's "
            "start time, with --start or start=."
        )
    check_time_within(time, series.name, series.start, series.end)
    first = max(int((time - before - series.start) / series.dt), 0)
    last = int((time + after - series.start) / series.dt)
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


def with_gaps(series: TimeSeries, missing: np.ndarray) -> TimeSeries:
    """The series with NaN in place of the `missing` samples."""
    return replace(series, strain=np.where(missing, np.nan, series.strain))


def refuse_at_event(series: TimeSeries, missing: np.ndarray, time: float, fault: str) -> None:
    """Refuse data whose `missing` samples lie close to the event. `fault` has a field {span}."""
    offsets = offsets_from(series, time)[missing]
    near = offsets[(offsets > -_LEAST_BEFORE) & (offsets < _LEAST_AFTER)]
    if near.size:
        span = f"from {near[0]:+.2f} to {near[-1]:+.2f} s around the event"
        raise InputError(f"{series.name} {fault.format(span=span)}")


def tapered_stretch(series: TimeSeries, time: float, before: float, after: float) -> Stretch:
    """All that there is from `before` to `after` seconds around `time`."""
    offsets = offsets_from(series, time)
    if offsets[0] > -_LEAST_BEFORE or series.end - time < _LEAST_AFTER:
        raise InputError(
            f"{series.name} has too little data: {-offsets[0]:.3f} s before the event and "
            f"{series.end - time:.3f} s after it. At least {_LEAST_BEFORE} s and {_LEAST_AFTER} s "
            "are needed."
        )
    kept = slice(np.searchsorted(offsets, -before, "right"), np.searchsorted(offsets, after))
    offsets, dt = offsets[kept], series.dt
    strain, bridged = _bridged(series.strain[kept], round(_LONGEST_BRIDGE / dt))
    window, tapered = np.zeros((2, len(strain)))
    for start, stop in runs_of(np.isfinite(strain)):
        first, last = offsets[start], offsets[start] + (stop - start) * dt
        holds_event = first <= dt - _LEAST_BEFORE and last >= _LEAST_AFTER - dt
        if holds_event or last - first >= _SHORTEST_PIECE:
            # The event stays clear of both tapers.
            fades = np.minimum(TAPER, [-first / 2, last / 2]) if holds_event else (TAPER, TAPER)
            piece = slice(start, stop)
            window[piece] = planck_window(stop - start, *(round(fade / dt) for fade in fades))
            tapered[piece] = window[piece] * (strain[piece] - strain[piece].mean())
    if not window[offsets < 0].any():
        raise InputError(
            f"{series.name} has only gaps, or zeros, in the {-offsets[0]:.0f} s before the event. "
            "Leave this detector out. For a noiseless injection, give its noise curve."
        )
    return Stretch(tapered, dt, float(offsets[0]), window, bridged & (window > 0))


def _bridged(strain: FloatArray, longest: int) -> tuple[FloatArray, np.ndarray]:
    """The samples with a straight line across each gap of at most `longest`, and their mask."""
    filled = strain.copy()
    mask = np.zeros(len(strain), bool)
    for start, stop in runs_of(~np.isfinite(strain)):
        if stop - start <= longest and start > 0 and stop < len(strain):
            line = np.linspace(strain[start - 1], strain[stop], stop - start + 2)
            filled[start:stop] = line[1:-1]
            mask[start:stop] = True
    return filled, mask
