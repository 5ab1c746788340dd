"""A density on the unit square that is constant in cells of many sizes, for a cheap function.

The cells that hold the most are split again and again, so it follows cusps that no mixture can.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.ndimage
from scipy.special import logsumexp

from tfpercival.core.arrays import FloatArray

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
