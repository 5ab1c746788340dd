"""From conditioned data to the peaks of an event's likelihood, in ever more exact stages.

1. The search's best templates climb with ROMAN's dominant mode, on the last part of the data.
2. All of its modes climb from there, and from many places on the sky. If that fit is poor, they
   start again from other templates.
3. With the best fit subtracted from all the data, the noise is measured again and glitches are
   removed. The fits then climb with the true waveform. That is repeated until the best stays put.
"""

import functools
import hashlib
import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray, phasor
from tfpercival.core.tdi_series import CHANNELS
from tfpercival.problems.space.chirps import ORDERS, Chirp
from tfpercival.problems.space.conditioning import Conditioned, levels_of, with_noise
from tfpercival.problems.space.data.glitches import (
    Cleaned,
    find_glitches,
    holes_of,
    remove_glitches,
)
from tfpercival.problems.space.data.stretch import Stretch
from tfpercival.problems.space.frame import (
    extrinsic_of,
    intrinsic_of,
    isotropic,
    make_points,
    sky_images,
)
from tfpercival.problems.space.least_squares.climbing import (
    Peaks,
    climb,
    loose_coordinates,
    with_best_amplitudes,
    with_smooth_covariance,
)
from tfpercival.problems.space.least_squares.compression import NODES, Compressed, compress
from tfpercival.problems.space.least_squares.pivot import scaled
from tfpercival.problems.space.least_squares.signals import LeastSquares
from tfpercival.problems.space.physics import Physics
from tfpercival.problems.space.search import Search, Trigger
from tfpercival.problems.space.settings import DAY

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
# Of this many places on the sky, this many climb.
_SKIES = 384
_CLIMBERS = 16
_STEPS = 20
# Peaks are kept within this misfit of the best.
_WORST_KEPT = 60.0
_MOST_PEAKS = 24
# Other solutions are sought from these places in the cube, of the masses' asymmetry and a spin.
_NEARLY_EQUAL = 0.01
_SPIN_PLACES = (0.1, 0.3, 0.5, 0.7, 0.9)
# A fit has stayed put if it lowers the misfit of the source that was subtracted by less than this.
_SETTLED = 15.0
_MOST_STAGES = 6
# A fit that leaves a spike of this share of its own SNR may itself be a glitch's.
_SUSPECT = 0.15


@dataclass(frozen=True, eq=False)
class Event:
    """Attributes:
    cleaned: The data without glitches, and what the `chirp`, which is near the best fit, leaves.
    peaks: Those of the compressed likelihood, best first.
    """

    data: Conditioned
    search: Search
    cleaned: Cleaned
    chirp: Chirp
    compressed: Compressed
    peaks: Peaks

    @property
    def best(self) -> FloatArray:
        """The best fit (D,), with the waveform's own origins of time and phase."""
        return self.compressed.model.modes.to_physical(self.peaks.points[:1])[0]

    @functools.cached_property
    def snr(self) -> float:
        return float(np.linalg.norm(self.compressed.model.vectors_at(self.peaks.points[:1])))

    def describe(self) -> dict[str, Any]:
        """The time, and the name, span, noise and checksum of the data, for a result."""
        stretch = self.cleaned.stretch
        time = self.data.frame.time
        return {
            "time": time,
            "name": self.data.name,
            "generation": stretch.filter.spectrum.generation,
            "channels": list(CHANNELS[: len(stretch.samples)]),
            "used": (time + stretch.start + stretch.dt * stretch.runs).tolist(),
            "noise": stretch.filter.spectrum.describe(),
            "sha256": hashlib.sha256(stretch.samples.tobytes()).hexdigest(),
        }


class _Fits(NamedTuple):
    """Points (B, D) with the waveform's own origins, best first, and their covariances."""

    points: FloatArray
    covariance: FloatArray


def find_event(data: Conditioned, physics: Physics) -> Event:
    """The physics has the waveform that is wanted in the end."""
    by_roman = replace(physics, waveform=physics.roman)
    reach = data.window + _MERGER_SECONDS
    stretch = remove_glitches(data.stretch, None, (-reach, reach)).stretch
    search = Search(replace(by_roman, count=1), stretch, data.window)
    fits, stretch = _first_fits(search, by_roman, stretch, reach)
    if (earlier := _before_gap(stretch, data.window)) is not None:
        early_search = Search(replace(by_roman, count=1), earlier, data.window)
        fits = _better(fits, _rough_fits(early_search, by_roman, earlier), by_roman, stretch)
    event = _stage(data, search, physics, _under_waveform(physics, fits, stretch), NODES)
    for _ in range(_MOST_STAGES):
        model = event.compressed.model
        at_chirp = model.vectors_at(model.modes.from_physical(event.chirp.point[None]))
        if model.misfit(at_chirp)[0] - event.peaks.misfit[0] < _SETTLED:
            break
        event = recentred(event, NODES)
    return event


def recentred(event: Event, nodes: int) -> Event:
    """The event with its best fit subtracted, and its peaks climbed again."""
    data = event.data
    stretch = replace(data.stretch, filter=event.cleaned.stretch.filter)
    fits = _physical(event.compressed.model, event.peaks)
    return _stage(data._replace(stretch=stretch), event.search, event.chirp.physics, fits, nodes)


def _first_fits(
    search: Search, physics: Physics, stretch: Stretch, reach: float
) -> tuple[_Fits, Stretch]:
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


def _before_gap(stretch: Stretch, window: float) -> Stretch | None:
    """The data before a long gap that may hold the merger, in whose band a search finds nothing."""
    for first, stop in stretch.start + stretch.dt * stretch.gaps:
        if stop - first > _LONG_GAP and first < window and stop > -window:
            return stretch.between(stretch.start, first)
    return None


def _residual(fits: _Fits, physics: Physics, stretch: Stretch) -> FloatArray:
    return stretch.whitened(stretch.samples - Chirp(physics, fits.points[0], stretch).series())


def _better(first: _Fits, second: _Fits, physics: Physics, stretch: Stretch) -> _Fits:
    return min(first, second, key=lambda fits: np.sum(_residual(fits, physics, stretch) ** 2))


def _rough_fits(search: Search, physics: Physics, stretch: Stretch) -> _Fits:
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
    return fits


def _from_triggers(
    triggers: list[Trigger], physics: Physics, stretch: Stretch, random: np.random.Generator
) -> _Fits:
    starts = _starts_of(triggers, physics, random)
    model = _last_part(physics, starts[0], stretch, _LEFT_OUT[0])
    points, _ = model.on_best_branch(with_best_amplitudes(model, model.modes.from_physical(starts)))
    return _physical(model, _distinct(climb(model, points, _STEPS)))


def _with_all_modes(
    fits: _Fits, physics: Physics, stretch: Stretch, random: np.random.Generator
) -> tuple[_Fits, bool]:
    """The fits to ever more of the data and from all over the sky, and whether the best is good."""
    for left_out in _LEFT_OUT[1:]:
        model = _last_part(physics, fits.points[0], stretch, left_out)
        earlier = model.modes.from_physical(fits.points)
        starts = np.r_[earlier, _over_sky(model, earlier[0], random)]
        peaks = _with_images(model, _distinct(climb(model, starts, _STEPS)))
        fits = _physical(model, peaks)
    allowed = len(model.target) + _LEFT_BY_GOOD_FIT * model.target @ model.target
    return fits, bool(peaks.misfit[0] < allowed)


def _under_waveform(physics: Physics, fits: _Fits, stretch: Stretch) -> _Fits:
    """ROMAN's fits as those of a waveform that may have other origins of time and phase."""
    chirp = Chirp(physics, fits.points[0], stretch)
    frequencies = np.geomspace(chirp.full[0], chirp.high[0], _COMPARED)
    true, roman = (
        waveform.modes(chirp.values, frequencies).strain[0]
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
    peaks = climb(model, model.modes.from_physical(points), _STEPS, fits.covariance)
    return _physical(model, _distinct(peaks))


def _last_part(
    physics: Physics, point: FloatArray, stretch: Stretch, left_out: float
) -> LeastSquares:
    """A rough likelihood around a point, of the data that hold all but a share of its power."""
    first = _beginning(Chirp(physics, point, stretch), stretch, left_out)
    last = stretch.between(first, stretch.latest)
    return compress(Chirp(physics, point, last), last, None, _FIRST_NODES).model


def _physical(model: LeastSquares, peaks: Peaks) -> _Fits:
    return _Fits(model.modes.to_physical(peaks.points), peaks.covariance)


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


def _stage(data: Conditioned, search: Search, physics: Physics, fits: _Fits, nodes: int) -> Event:
    """Subtract the best of these fits from all the data, and climb from each of them."""
    chirp = Chirp(physics, fits.points[0], data.stretch)
    signal = chirp.series()
    cleaned = remove_glitches(data.stretch, signal)
    if not data.is_noiseless:
        stretch = with_noise(cleaned.stretch, levels_of(cleaned.stretch, cleaned.residual))
        residual = stretch.whitened(stretch.samples - signal)
        cleaned = cleaned._replace(stretch=stretch, residual=residual)
    compressed = compress(chirp, cleaned.stretch, cleaned.residual, nodes)
    model = compressed.model
    peaks = climb(model, model.modes.from_physical(fits.points), _STEPS, fits.covariance)
    peaks = with_smooth_covariance(model, _with_images(model, _distinct(peaks)))
    peaks = _with_other_spins(model, peaks)
    return Event(data, search, cleaned, chirp, compressed, peaks)


def _over_sky(model: LeastSquares, point: FloatArray, random: np.random.Generator) -> FloatArray:
    """The best of many points that fit the dominant mode, each from its own place on the sky."""
    skies = isotropic((_SKIES,), random)._replace(time=extrinsic_of(point).time)
    points = with_best_amplitudes(model, make_points(intrinsic_of(point), skies))
    points, misfits = model.on_best_branch(points)
    return points[np.argsort(misfits)[:_CLIMBERS]]


def _with_images(model: LeastSquares, peaks: Peaks) -> Peaks:
    """Add the peaks above the best one's images, and do so again if one of them is better still."""
    for _ in range(3):
        found = _above_images(model, peaks)
        before = peaks.misfit[0]
        peaks = _distinct(peaks.followed_by(found))
        if before - peaks.misfit[0] < 1:
            break
    return peaks


def _above_images(model: LeastSquares, peaks: Peaks) -> Peaks:
    """Those of the first peak."""
    first = peaks.points[0]
    return _above(
        model, make_points(intrinsic_of(first), sky_images(extrinsic_of(first)))[1:], peaks
    )


def _above(model: LeastSquares, starts: FloatArray, like: Peaks) -> Peaks:
    """The peaks above points (B, D) that are like the first of some others."""
    points, _ = model.on_best_branch(starts)
    return climb(model, points, _STEPS, np.repeat(like.covariance[:1], len(points), 0))


def _with_other_spins(model: LeastSquares, peaks: Peaks) -> Peaks:
    """Add any peaks that lie elsewhere along the valley of the masses and spins.

    The odd modes' sizes are differences of a term in the mass ratio and one in the spins. Where
    they are faint, either term may be the larger.
    """
    best = peaks.points[0]
    loose = loose_coordinates(best)
    if not loose.stop:
        return peaks
    places = [(best[0], _NEARLY_EQUAL), _SPIN_PLACES][loose]
    offsets = np.array(list(itertools.product(*places))) - best[loose]
    of_position = peaks.covariance[0, loose, : len(intrinsic_of(best))]
    moves = offsets @ np.linalg.solve(of_position[:, loose], of_position)
    starts = make_points(np.clip(intrinsic_of(best) + moves, 0, 1), extrinsic_of(best))
    found = with_smooth_covariance(model, _above(model, starts, peaks))
    is_new = [not peaks.hold_in_valley(point).any() for point in found.points]
    found = found.take(is_new & (found.misfit < peaks.misfit[0] + _WORST_KEPT))
    if not len(found.points):
        return peaks
    found = _distinct(found)
    images = with_smooth_covariance(model, _above_images(model, found))
    return _distinct(peaks.followed_by(found).followed_by(images))


def _distinct(peaks: Peaks) -> Peaks:
    """Best first, without those that are far worse or are the same as a better one."""
    kept: list[int] = []
    for row in np.argsort(peaks.misfit):
        better = peaks.take(np.array(kept, int))
        is_known = better.hold_on_sky(peaks.points[row]) & better.hold_in_valley(peaks.points[row])
        is_close = peaks.misfit[row] < peaks.misfit.min() + _WORST_KEPT
        if is_close and not is_known.any():
            kept.append(row)
    return peaks.take(np.array(kept[:_MOST_PEAKS]))
