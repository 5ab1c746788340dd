"""From the search's triggers to fits that are close enough to subtract.

1. The search's best templates climb with ROMAN's dominant mode, on the last part of the data.
2. All of its modes climb from there, and from many places on the sky. If that fit is poor, they
   start again from other templates, and then from other mass ratios.
3. The fits climb with the true waveform, still on the last part of the data.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray, phasor
from tfpercival.lisa.chirps import ORDERS, Chirp
from tfpercival.lisa.data.conditioning import Conditioned
from tfpercival.lisa.data.glitches import find_glitches, holes_of, remove_glitches
from tfpercival.lisa.data.stretch import Stretch
from tfpercival.lisa.frame import extrinsic_of, intrinsic_of, isotropic, make_points
from tfpercival.lisa.least_squares.climbing import Peaks, climb
from tfpercival.lisa.least_squares.compression import compress
from tfpercival.lisa.least_squares.other_peaks import (
    STEPS,
    distinct,
    over_mass_ratios,
    over_sky,
    with_best_amplitudes,
    with_images,
)
from tfpercival.lisa.least_squares.pivot import scaled
from tfpercival.lisa.least_squares.signals import LeastSquares
from tfpercival.lisa.physics import Physics
from tfpercival.lisa.search.banks import Search, Trigger
from tfpercival.lisa.settings import DAY

# Until there is a fit, nothing within this many seconds of the window is taken for a glitch.
_MERGER_SECONDS = DAY / 8
# A gap of this many seconds can hide all that the search looks at.
_LONG_GAP = 1200.0
_TRIGGERS = 8
# Triggers climb together if their chirp masses lie within this share of the loudest one's.
_LIKE_MASS = 0.2
# A good rough fit leaves less than noise and this share of the power. After a poor one, up to this
# many strips are tried, which have at least this share of the loudest SNR.
_LEFT_BY_GOOD_FIT = 0.003
_MOST_TRIES = 5
_WORTH_TRYING = 0.4
# The rough fits leave out these shares of the signal's power in turn, but take at least this many
# seconds before the merger. A poor fit would be many cycles off any earlier.
_LEFT_OUT = (0.05, 0.02, 0.002)
_LEAST_SECONDS = 1500.0
_FIRST_NODES = 32
# A waveform is compared with ROMAN at this many frequencies.
_COMPARED = 1000
# A fit that leaves a spike of this share of its own SNR may itself be a glitch's.
_SUSPECT = 0.15


class Fits(NamedTuple):
    """Points (B, D) with the waveform's own origins, best first, and their covariances."""

    points: FloatArray
    covariance: FloatArray


def search_and_fit(data: Conditioned, physics: Physics) -> Fits:
    """The fits of the physics' own waveform."""
    by_roman = replace(physics, waveform=physics.roman)
    reach = data.window + _MERGER_SECONDS
    stretch = remove_glitches(data.stretch, None, (-reach, reach)).stretch
    search = Search(replace(by_roman, count=1), stretch, data.window)
    fits, stretch = _first_fits(search, by_roman, stretch, 0.0 if data.spared else reach)
    if (earlier := before_gap(stretch, data.window)) is not None:
        early_search = Search(replace(by_roman, count=1), earlier, data.window)
        fits = _better(fits, _rough_fits(early_search, by_roman, earlier), by_roman, stretch)
    return _under_waveform(physics, fits, stretch)


def _first_fits(
    search: Search, physics: Physics, stretch: Stretch, reach: float
) -> tuple[Fits, Stretch]:
    """The rough fits, and the data that they were made to.

    A glitch near the merger may be louder than the signal, so the search is tried without it too.
    """
    fits = _rough_fits(search, physics, stretch)
    left = _residual(fits, physics, stretch)
    squared_snr = np.sum(stretch.whitened_data**2) - np.sum(left**2)
    spikes = [glitch for glitch in find_glitches(stretch, left) if abs(glitch.time) < reach]
    if all(glitch.sigma**2 < _SUSPECT**2 * squared_snr for glitch in spikes):
        return fits, stretch
    without = stretch.without(holes_of(spikes, stretch.size))
    others = _rough_fits(search, physics, without)
    return _better(fits, others, physics, without), without


def before_gap(stretch: Stretch, window: float) -> Stretch | None:
    """The data before a long gap that may hold the merger, in whose band a search finds nothing."""
    for first, stop in stretch.start + stretch.dt * stretch.gaps:
        if stop - first > _LONG_GAP and first < window and stop > -window:
            return stretch.between(stretch.start, first)
    return None


def _residual(fits: Fits, physics: Physics, stretch: Stretch) -> FloatArray:
    return stretch.whitened(stretch.samples - Chirp(physics, fits.points[0], stretch).series())


def _better(first: Fits, second: Fits, physics: Physics, stretch: Stretch) -> Fits:
    return min(first, second, key=lambda fits: np.sum(_residual(fits, physics, stretch) ** 2))


def _rough_fits(search: Search, physics: Physics, stretch: Stretch) -> Fits:
    """Those of ROMAN to the last part of the data.

    The search may take a loud higher mode for the dominant one of a lighter binary. So if the first
    fit is poor, all modes climb from each strip in turn, the loudest and the heavier ones first.
    """
    random = np.random.default_rng(0)
    strips = search.triggers(stretch)
    loudest = sorted(itertools.chain(*strips), key=lambda trigger: -trigger.snr)[:_TRIGGERS]
    dominant = _from_triggers(loudest, replace(physics, count=1), stretch, random)
    fits, is_good = _with_all_modes(dominant, physics, stretch, random)
    first = int(np.argmax([strip[0].snr for strip in strips]))
    in_turn = strips[first:] + strips[:first][::-1]
    worthy = [strip for strip in in_turn if strip[0].snr > _WORTH_TRYING * loudest[0].snr]
    for strip in worthy[:_MOST_TRIES]:
        if is_good:
            break
        begun = _from_triggers(strip[:_TRIGGERS], physics, stretch, random)
        others, is_other_good = _with_all_modes(begun, physics, stretch, random)
        fits = _better(fits, others, physics, stretch)
        is_good = is_other_good and fits is others
    if is_good or physics.count == 1:
        return fits
    begun = _from_other_ratios(fits, physics, stretch, random)
    others, _ = _with_all_modes(begun, physics, stretch, random)
    return _better(fits, others, physics, stretch)


def _from_other_ratios(
    fits: Fits, physics: Physics, stretch: Stretch, random: np.random.Generator
) -> Fits:
    model = _last_part(physics, fits.points[0], stretch, _LEFT_OUT[1])
    (best,) = model.modes.from_physical(fits.points[:1])
    starts = over_mass_ratios(model, best, random)
    return physical_fits(model, distinct(climb(model, starts, STEPS)))


def _from_triggers(
    triggers: list[Trigger], physics: Physics, stretch: Stretch, random: np.random.Generator
) -> Fits:
    starts = _starts_of(triggers, physics, random)
    model = _last_part(physics, starts[0], stretch, _LEFT_OUT[0])
    points, _ = model.on_best_branch(with_best_amplitudes(model, model.modes.from_physical(starts)))
    return physical_fits(model, distinct(climb(model, points, STEPS)))


def _with_all_modes(
    fits: Fits, physics: Physics, stretch: Stretch, random: np.random.Generator
) -> tuple[Fits, bool]:
    """The fits to ever more of the data and from all over the sky, and whether the best is good."""
    for left_out in _LEFT_OUT[1:]:
        model = _last_part(physics, fits.points[0], stretch, left_out)
        earlier = model.modes.from_physical(fits.points)
        starts = np.r_[earlier, over_sky(model, earlier[0], random)]
        peaks = with_images(model, distinct(climb(model, starts, STEPS)))
        fits = physical_fits(model, peaks)
    allowed = len(model.target) + _LEFT_BY_GOOD_FIT * model.target @ model.target
    return fits, bool(peaks.misfit[0] < allowed)


def _under_waveform(physics: Physics, fits: Fits, stretch: Stretch) -> Fits:
    """ROMAN's fits as those of a waveform that may have other origins of time and phase."""
    chirp = Chirp(physics, fits.points[0], stretch)
    frequencies = np.geomspace(chirp.full[0], chirp.high[0], _COMPARED)
    true, roman = (
        waveform.modes(chirp.values, frequencies)[0]
        for waveform in (physics.waveform, physics.roman)
    )
    power = chirp.power(frequencies, stretch) * chirp.is_held(frequencies, stretch) * (true != 0)
    slope = np.polyfit(frequencies, np.unwrap(np.angle(true * roman.conj())), 1, w=power**0.5)[0]
    is_loud = power > 0
    factor = np.average(
        (true * phasor(-slope * frequencies))[is_loud] / roman[is_loud], 0, power[is_loud]
    )
    sources = extrinsic_of(fits.points)
    sources = scaled(
        sources._replace(time=sources.time + slope / (2 * np.pi)), np.asarray(1 / factor, complex)
    )
    points = make_points(intrinsic_of(fits.points), sources)
    model = _last_part(physics, points[0], stretch, _LEFT_OUT[-1])
    peaks = climb(model, model.modes.from_physical(points), STEPS, fits.covariance)
    return physical_fits(model, distinct(peaks))


def _last_part(
    physics: Physics, point: FloatArray, stretch: Stretch, left_out: float
) -> LeastSquares:
    """A rough likelihood around a point, of the data that hold all but a share of its power."""
    first = _beginning(Chirp(physics, point, stretch), stretch, left_out)
    last = stretch.between(first, stretch.latest)
    return compress(Chirp(physics, point, last), last, None, _FIRST_NODES).model


def physical_fits(model: LeastSquares, peaks: Peaks) -> Fits:
    return Fits(model.modes.to_physical(peaks.points), peaks.covariance)


def _starts_of(
    triggers: list[Trigger], physics: Physics, random: np.random.Generator
) -> FloatArray:
    """Points (B, D) at the triggers that are like the loudest, each at two places on the sky."""
    positions = np.array([trigger.position for trigger in triggers])
    masses = physics.values(positions)["chirp_mass"]
    rows = np.repeat(np.flatnonzero(abs(masses / masses[0] - 1) < _LIKE_MASS), 2)
    times = np.array([trigger.time for trigger in triggers])
    return make_points(positions[rows], isotropic(rows.shape, random)._replace(time=times[rows]))


def _beginning(chirp: Chirp, stretch: Stretch, left_out: float) -> float:
    """The time from which the data hold all but this share of a chirp's power."""
    frequencies = np.geomspace(chirp.full[0], chirp.high[0], 200)
    times = np.maximum.accumulate(chirp.times(ORDERS[0], frequencies))
    power = np.cumsum(chirp.power(frequencies, stretch) * chirp.is_held(frequencies, stretch))
    before = np.flatnonzero(stretch.is_good[: max(stretch.sample_at(chirp.time), 1)])
    latest = stretch.time_of(before[-round(_LEAST_SECONDS / stretch.dt) :][0])
    return float(min(np.interp(left_out * power[-1], power, times), latest))
