"""Where an event may lie: proposals from its arrival times, and coordinates for its posterior."""

from collections.abc import Sequence

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.ground.likelihood.marginal import ExtrinsicSamples
from tfpercival.ground.node_sums import OVERLAP_RATE, OVERLAP_TIMES
from tfpercival.instruments.detectors import Detector, Geometry, local_axes
from tfpercival.priors.extrinsic import TIME_WINDOW
from tfpercival.sampling.weights import log_mean, resample

# With three detectors, this many directions are tried for each one that is kept.
_OVERSAMPLING = 4
# Each of `OVERLAP_TIMES` stands for the cell between two of these edges.
_EDGES = np.r_[OVERLAP_TIMES, OVERLAP_TIMES[-1] + 1 / OVERLAP_RATE] - 0.5 / OVERLAP_RATE
_DURATION = float(np.ptp(OVERLAP_TIMES))
_TURN = 2 * np.pi
_QUARTER_TURN = np.pi / 2


class WholeSky:
    """A source that may lie anywhere. Its cube has coordinates in which the prior is uniform:

    - the arrival time in the loudest detector;
    - psi modulo a quarter turn, which only changes the strain's sign;
    - the cosine of the angle from the baseline to the next detector, which their delay measures;
    - the angle around that baseline;
    - if it is `inclined`, cos(theta_jn).

    Attributes:
        log_prior: The prior's log density in the cube.
    """

    log_prior = float(np.log(_DURATION / (2 * TIME_WINDOW)))
    periodic: tuple[int, ...] = (1, 3)

    def __init__(self, detectors: Sequence[Detector], snrs: FloatArray, inclined: bool) -> None:
        self._order = np.argsort(-snrs)
        self._first, *others = self._detectors = [detectors[index] for index in self._order]
        self._baselines = [detector.position - self._first.position for detector in others]
        self._axes = np.linalg.svd([self._baselines[0] if others else self._first.position]).Vh
        self._inclined = inclined

    def points(self, geometry: Geometry) -> FloatArray:
        direction = local_axes(geometry.longitude, geometry.dec).up
        arrival = geometry.time + self._first.delay(direction)
        columns = [(arrival - OVERLAP_TIMES[0]) / _DURATION, geometry.psi / _QUARTER_TURN % 1]
        columns += self._place(direction)
        columns += [(1 + np.cos(geometry.theta_jn)) / 2] * self._inclined
        return np.clip(np.transpose(columns), 0, 1)

    def geometry(self, x: FloatArray, random: np.random.Generator) -> Geometry:
        """The sources at points of the cube, with either of the two values of psi."""
        direction = self._direction(x[:, 2:4])
        return Geometry(
            longitude=np.arctan2(direction[1], direction[0]),
            dec=np.arcsin(np.clip(direction[2], -1, 1)),
            psi=_QUARTER_TURN * (x[:, 1] + random.integers(2, size=len(x))),
            theta_jn=np.arccos(2 * x[:, -1] - 1),
            time=OVERLAP_TIMES[0] + _DURATION * x[:, 0] - self._first.delay(direction),
        )

    def timed(
        self, densities: FloatArray, count: int, random: np.random.Generator
    ) -> ExtrinsicSamples:
        """Samples that follow unnormalised `densities` (K, T) of each detector's arrival time."""
        arrival, place, log_weights = self._arrivals(densities[self._order], count, random)
        psi, cosine = random.random((2, count))
        x = np.c_[(arrival - OVERLAP_TIMES[0]) / _DURATION, psi, place, cosine]
        return ExtrinsicSamples(self.geometry(x, random), log_weights - np.log(count))

    def _place(self, direction: FloatArray) -> list[FloatArray]:
        along, first, second = self._axes @ direction
        return [(1 + along) / 2, np.arctan2(second, first) / _TURN % 1]

    def _direction(self, place: FloatArray) -> FloatArray:
        """Unit vectors (3, m) to the sources."""
        along = 2 * place[:, 0] - 1
        around = (_TURN * place[:, 1]).astype(np.float32)
        across = np.sqrt(1 - along**2) * np.array([np.cos(around), np.sin(around)])
        return np.asarray(self._axes.T @ np.vstack([along, across]))

    def _arrivals(
        self, densities: FloatArray, count: int, random: np.random.Generator
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Times in the loudest detector, places (count, 2) in the cube, and log(prior / proposal).

        The first detector's arrival time t1 is drawn, and then the second's, which fixes a ring on
        the sky. The prior is uniform in both, so with the light travel time T between the two,

            weight = [1 / (2 TIME_WINDOW) / q(t1)] * [1 / (2 T) / q(t2 | t1)].

        Points on the ring are then resampled by what they imply for the other detectors.
        """
        cumulative = np.c_[np.zeros(len(densities)), np.cumsum(densities, -1)] / OVERLAP_RATE

        def within_reach(other: int, times: FloatArray) -> list[FloatArray]:
            travel = np.linalg.norm(self._baselines[other - 1])
            return [np.interp(times + side * travel, _EDGES, cumulative[other]) for side in (-1, 1)]

        others = range(1, len(densities))
        agreement = [np.ptp(within_reach(other, OVERLAP_TIMES), axis=0) for other in others]
        tried = count * (_OVERSAMPLING if len(others) > 1 else 1)
        arrival, log_weights = _times_from(densities[0] * np.prod(agreement, 0), tried, random)
        place = random.random((tried, 2))
        if not others:
            return arrival, place, log_weights
        low, high = within_reach(1, arrival)
        second = np.interp(low + (high - low) * place[:, 0], cumulative[1], _EDGES)
        place[:, 0] = np.clip(
            0.5 + (arrival - second) / (2 * self._axes[0] @ self._baselines[0]), 0, 1
        )
        of_second = densities[1, _cell(second)]
        log_weights += np.log((high - low) / (2 * np.linalg.norm(self._baselines[0]) * of_second))
        if len(others) == 1:
            return arrival, place, log_weights
        gain = log_weights + np.log(densities[0, _cell(arrival)] * of_second)
        direction = self._direction(place)
        for density, baseline in zip(densities[2:], self._baselines[1:], strict=True):
            gain += np.log(density)[_cell(arrival - baseline @ direction)]
        chosen = resample(gain, count, random)
        return arrival[chosen], place[chosen], (log_weights - gain)[chosen] + log_mean(gain)


class HostSky(WholeSky):
    """A source in a known `direction` (3,), whose cube lacks the two coordinates of the place."""

    periodic = (1,)

    def __init__(
        self, detectors: Sequence[Detector], snrs: FloatArray, inclined: bool, direction: FloatArray
    ) -> None:
        super().__init__(detectors, snrs, inclined)
        self._host = direction[:, None]

    def _place(self, direction: FloatArray) -> list[FloatArray]:
        return []

    def _direction(self, place: FloatArray) -> FloatArray:
        return np.repeat(self._host, len(place), 1)

    def _arrivals(
        self, densities: FloatArray, count: int, random: np.random.Generator
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        delays = [
            each.delay(self._host) - self._first.delay(self._host) for each in self._detectors
        ]
        shifted = np.take_along_axis(densities, _cell(OVERLAP_TIMES + np.array(delays)), 1)
        arrival, log_weights = _times_from(np.prod(shifted, 0), count, random)
        return arrival, np.empty((count, 0)), log_weights


def _times_from(
    density: FloatArray, count: int, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Draws from an unnormalised density at `OVERLAP_TIMES`, and their log(prior / density)."""
    density = density / density.sum() * OVERLAP_RATE
    # Sorted deviates make the look-ups fast. Whatever is drawn beside them is independent.
    levels = (np.arange(count) + random.random(count)) / count
    times = np.interp(levels, np.r_[0, np.cumsum(density)] / OVERLAP_RATE, _EDGES)
    return times, -np.log(2 * TIME_WINDOW * density[_cell(times)])


def _cell(times: FloatArray) -> np.ndarray:
    return np.clip(((times - _EDGES[0]) * OVERLAP_RATE).astype(np.intp), 0, len(OVERLAP_TIMES) - 1)
