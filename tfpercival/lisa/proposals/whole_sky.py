"""A proposal for a source that the dominant mode alone places, which may be anywhere on the sky.

In the ratio's chart such a posterior is nearly Gaussian in all but the sky. There it follows the
prior of the sources that give the pivot's two amplitudes, which has a narrow cusp at each place
from which the source would be face-on. That prior costs no waveform, so a quadtree can trace it:
the cells that hold the most are split again and again.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
from scipy.special import logsumexp, ndtr

from tfpercival.core.arrays import FloatArray
from tfpercival.instruments.tdi import Extrinsic
from tfpercival.lisa.proposals.charts import BEST, PERIODIC, RATIO, SKY, Charts
from tfpercival.sampling.student_mixture import StudentMixture, fit_mixture
from tfpercival.sampling.weights import capped

# The first cells are the square halved this many times. In each round, the heaviest are split.
_FIRST_LEVEL = 6
_ROUNDS = 9
_SPLIT = 1024
_LAST_LEVEL = _FIRST_LEVEL + _ROUNDS
# A new cell keeps this share of the density of the one that it came from, since its own is known
# at one point only.
_INHERITED = 0.3
# For the same reason a cell gets this share of its highest neighbour's density. Otherwise one
# that holds a cusp might never be split.
_FROM_NEIGHBOUR = 0.1
_OTHERS = [index for index in range(len(BEST)) if index not in SKY]
# This floor keeps the grid alive where the prior allows no such distance.
_LEAST_LOG_PRIOR = -50.0
_FEWEST_TO_FIT = 400
_COMPONENTS = 3


@dataclass(frozen=True, eq=False)
class Quadtree:
    """A `Proposal`. Its cells are runs of the finest ones, in the order of Morton's curve.

    Attributes:
        starts, lengths: Of those runs, in rising order, shape (K,).
        log_densities: Shape (K,).
    """

    starts: np.ndarray
    lengths: np.ndarray
    log_densities: FloatArray

    @classmethod
    def of(
        cls, log_function: Callable[[FloatArray], FloatArray], random: np.random.Generator
    ) -> "Quadtree":
        """That which follows a function of points (n, 2). It must be finite."""
        length = 4**_ROUNDS
        starts = length * np.arange(4**_FIRST_LEVEL)
        lengths = np.full(len(starts), length)
        points = _points_in(starts, lengths, random)
        values = _spread_to_neighbours(points, log_function(points))
        for _ in range(_ROUNDS):
            split, kept = np.split(np.argsort(-values - np.log(lengths)), [_SPLIT])
            quarters = np.repeat(lengths[split] // 4, 4)
            firsts = np.repeat(starts[split], 4) + quarters * np.tile(np.arange(4), _SPLIT)
            found = log_function(_points_in(firsts, quarters, random))
            own = np.log1p(-_INHERITED) + _spread_to_siblings(found)
            inherited = np.log(_INHERITED) + np.repeat(values[split], 4)
            starts = np.r_[starts[kept], firsts]
            lengths = np.r_[lengths[kept], quarters]
            values = np.r_[values[kept], np.logaddexp(own, inherited)]
        values -= logsumexp(values + np.log(lengths / 4**_LAST_LEVEL))
        order = np.argsort(starts)
        return cls(starts[order], lengths[order], values[order])

    def sample(self, count: int, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        masses = np.exp(self.log_densities) * self.lengths
        cells = random.choice(len(masses), count, p=masses / masses.sum())
        points = _points_in(self.starts[cells], self.lengths[cells], random)
        return points, self.log_densities[cells]

    def log_prob(self, x: FloatArray) -> FloatArray:
        finest = np.clip(np.nan_to_num(x) * 2**_LAST_LEVEL, 0, 2**_LAST_LEVEL - 1).astype(int)
        places = np.zeros(len(x), int)
        for bit in range(_LAST_LEVEL):
            places += (((finest >> bit) & 1) @ np.array([1, 2])) << (2 * bit)
        return self.log_densities[np.searchsorted(self.starts, places, "right") - 1]


def _spread_to_neighbours(points: FloatArray, values: FloatArray) -> FloatArray:
    """Log densities at one point (n, 2) in each of the first cells, raised beside high ones.

    Opposite edges count as neighbours, which at worst wastes a few splits.
    """
    side = 2**_FIRST_LEVEL
    cells = tuple((side * points.T).astype(int))
    grid = np.empty((side, side))
    grid[cells] = values
    highest = scipy.ndimage.maximum_filter(grid, size=3, mode="wrap")[cells]
    return np.asarray(np.logaddexp(values, np.log(_FROM_NEIGHBOUR) + highest))


def _spread_to_siblings(values: FloatArray) -> FloatArray:
    """The same for new cells, of which each four in a row came from one."""
    highest = np.repeat(values.reshape(-1, 4).max(-1), 4)
    return np.asarray(np.logaddexp(values, np.log(_FROM_NEIGHBOUR) + highest))


def _points_in(starts: np.ndarray, lengths: np.ndarray, random: np.random.Generator) -> FloatArray:
    """One random point (n, 2) in each cell."""
    places = (starts + random.integers(lengths))[:, None] >> np.arange(2)
    finest = sum(((places >> 2 * bit) & 1) << bit for bit in range(_LAST_LEVEL))
    return np.asarray((finest + random.random(places.shape)) / 2**_LAST_LEVEL)


def prior_on_sky(
    charts: Charts, log_prior: Callable[[Extrinsic], FloatArray], random: np.random.Generator
) -> Quadtree:
    """The prior on the charts' sky, for the sources that are seen just as the best fit is."""

    def log_density(sky: FloatArray) -> FloatArray:
        cube = np.tile(BEST, (len(sky), 1))
        cube[:, SKY] = sky
        sources = charts.sources(RATIO, cube)
        log_jacobian = charts.locate(sources)[RATIO].log_jacobian
        values = np.maximum(log_prior(sources), _LEAST_LOG_PRIOR) - log_jacobian
        return np.where(np.isfinite(values), values, _LEAST_LOG_PRIOR)

    return Quadtree.of(log_density, random)


@dataclass(frozen=True, eq=False)
class WholeSky:
    """It stands in for a `StudentMixture` of the ratio's chart, given the masses and spins.

    Attributes:
        others: The mixture of the chart's other five coordinates, given those and the sky.
    """

    sky: Quadtree
    others: StudentMixture

    @classmethod
    def fitted(
        cls,
        sky: Quadtree,
        given: FloatArray,
        cube: FloatArray,
        log_weights: FloatArray,
        random: np.random.Generator,
    ) -> "WholeSky":
        """To weighted draws of the masses and spins (n, N), and of the chart (n, 7)."""
        known = _with_direction(given, cube)
        periodic = [known.shape[1] + _OTHERS.index(i) for i in PERIODIC[RATIO] if i in _OTHERS]
        x = np.c_[known, cube[:, _OTHERS]]
        spread = capped(log_weights, _FEWEST_TO_FIT)
        return cls(sky, fit_mixture(x, spread, periodic, random, _COMPONENTS))

    def sample_given(self, given: FloatArray, random: np.random.Generator) -> FloatArray:
        cube = np.empty((len(given), len(BEST)))
        cube[:, SKY], _ = self.sky.sample(len(given), random)
        cube[:, _OTHERS] = self.others.sample_given(_with_direction(given, cube), random)
        return cube

    def log_prob_given(self, given: FloatArray, cube: FloatArray) -> FloatArray:
        of_sky = self.sky.log_prob(cube[:, SKY])
        known = _with_direction(given, cube)
        return np.asarray(of_sky + self.others.log_prob_given(known, cube[:, _OTHERS]))


def _with_direction(given: FloatArray, cube: FloatArray) -> FloatArray:
    """The given levels, and two more for the source's direction within LISA's plane.

    The wave takes seconds to cross the constellation, so the best time moves in step with those.
    """
    longitude, height = cube[:, SKY].T
    in_plane = np.sqrt(4 * height * (1 - height)) * np.exp(2j * np.pi * longitude)
    return np.c_[given, ndtr(in_plane.real), ndtr(in_plane.imag)]
