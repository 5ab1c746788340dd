"""Proposals of an event's direction and time, from how likely each arrival time is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.inference.weights import log_mean, resample
from tfpercival.instruments.detectors import Detector
from tfpercival.priors.extrinsic import TIME_WINDOW
from tfpercival.problems.ground.node_sums import OVERLAP_RATE, OVERLAP_TIMES

# With three detectors, this many directions are tried for each one that is kept.
_OVERSAMPLING = 4
# Each of `OVERLAP_TIMES` stands for the cell between two of these edges.
_EDGES = np.r_[OVERLAP_TIMES, OVERLAP_TIMES[-1] + 1 / OVERLAP_RATE] - 0.5 / OVERLAP_RATE


class SkyDraws(NamedTuple):
    """Unit vectors (3, m) to the source, times at the Earth's centre, and log(prior / proposal)."""

    direction: FloatArray
    time: FloatArray
    log_weights: FloatArray


class SkyProposal:
    """Follows unnormalised `densities` (K, T) of the arrival time, loudest detector first.

    The first detector's arrival time is drawn, and then the second's, which fixes a ring on the
    sky. Points on the ring are then resampled by what they imply for the other detectors.
    """

    def __init__(self, detectors: Sequence[Detector], densities: FloatArray) -> None:
        self._first = detectors[0]
        self._baselines = [detector.position - self._first.position for detector in detectors[1:]]
        self._densities = densities
        self._cumulative = np.c_[np.zeros(len(densities)), np.cumsum(densities, -1)] / OVERLAP_RATE

    def draw(self, count: int, random: np.random.Generator) -> SkyDraws:
        """With arrival times t1 and t2, and a light travel time T between those two detectors,

            weight = [1 / (2 TIME_WINDOW) / q(t1)] * [1 / (2 T) / q(t2 | t1)],

        since the prior is uniform in t1, and in cos(angle to the baseline) = (t1 - t2) / T.
        """
        has_third = len(self._baselines) > 1
        tried = count * (_OVERSAMPLING if has_third else 1)
        arrival, log_weights = self._first_arrivals(tried, random)
        axis = np.array([0.0, 0.0, 1.0])
        cosine = random.uniform(-1, 1, tried)
        if self._baselines:
            travel = np.linalg.norm(self._baselines[0])
            low, high = self._within_reach(1, arrival)
            second = np.interp(low + (high - low) * (cosine + 1) / 2, self._cumulative[1], _EDGES)
            axis = self._baselines[0] / travel
            cosine = np.clip((arrival - second) / travel, -1, 1)
            log_weights += np.log((high - low) / (2 * travel * self._densities[1, _cell(second)]))
        direction = _on_rings(axis, cosine, random)
        if has_third:
            gain = log_weights + self._log_density_in_others(arrival, direction)
            gain += np.log(self._densities[0, _cell(arrival)] * self._densities[1, _cell(second)])
            chosen = resample(gain, count, random)
            direction = direction[:, chosen]
            arrival = arrival[chosen]
            log_weights = (log_weights - gain)[chosen] + log_mean(gain)
        return SkyDraws(direction, arrival - self._first.delay(direction), log_weights)

    def _within_reach(self, detector: int, times: FloatArray) -> list[FloatArray]:
        """A detector's cumulative density at one light travel time before and after `times`."""
        travel = np.linalg.norm(self._baselines[detector - 1])
        cumulative = self._cumulative[detector]
        return [np.interp(times + side * travel, _EDGES, cumulative) for side in (-1, 1)]

    def _first_arrivals(
        self, count: int, random: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """Times in the first detector that the others can agree with, and their log weights."""
        others = range(1, len(self._densities))
        agreement = [np.ptp(self._within_reach(k, OVERLAP_TIMES), axis=0) for k in others]
        density = self._densities[0] * np.prod(agreement, axis=0)
        return _times_from(density / density.sum() * OVERLAP_RATE, count, random)

    def _log_density_in_others(self, arrival: FloatArray, direction: FloatArray) -> FloatArray:
        """The log density of the arrival times in the third and any further detectors."""
        others = zip(self._densities[2:], self._baselines[1:], strict=True)
        terms = [np.log(p)[_cell(arrival - baseline @ direction)] for p, baseline in others]
        return np.asarray(np.sum(terms, axis=0))


class HostProposal:
    """The same for one `direction` (3,), from which a time follows all the densities at once."""

    def __init__(
        self, detectors: Sequence[Detector], densities: FloatArray, direction: FloatArray
    ) -> None:
        self._direction = direction[:, None]
        delays = [detector.delay(self._direction) for detector in detectors]
        each = [
            own[_cell(OVERLAP_TIMES + delay)] for own, delay in zip(densities, delays, strict=True)
        ]
        density = np.prod(each, axis=0)
        self._density = density / density.sum() * OVERLAP_RATE

    def draw(self, count: int, random: np.random.Generator) -> SkyDraws:
        times, log_weights = _times_from(self._density, count, random)
        return SkyDraws(np.repeat(self._direction, count, 1), times, log_weights)


def _times_from(
    density: FloatArray, count: int, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Draws from a density at `OVERLAP_TIMES`, and their log(prior / density)."""
    # Sorted deviates make the look-ups fast. Whatever is drawn beside them is independent.
    levels = (np.arange(count) + random.random(count)) / count
    times = np.interp(levels, np.r_[0, np.cumsum(density)] / OVERLAP_RATE, _EDGES)
    return times, -np.log(2 * TIME_WINDOW * density[_cell(times)])


def _cell(times: FloatArray) -> np.ndarray:
    return np.clip(((times - _EDGES[0]) * OVERLAP_RATE).astype(np.intp), 0, len(OVERLAP_TIMES) - 1)


def _on_rings(axis: FloatArray, cosine: FloatArray, random: np.random.Generator) -> FloatArray:
    """Random unit vectors (3, m) that make these angles with an axis."""
    across = np.linalg.svd(axis[None]).Vh[1:]
    around = random.uniform(0, 2 * np.pi, len(cosine)).astype(np.float32)
    sine = np.sqrt(1 - cosine**2)
    return np.c_[axis, across.T] @ np.array([cosine, sine * np.cos(around), sine * np.sin(around)])
