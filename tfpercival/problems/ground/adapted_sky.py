"""A mixture that is fitted to one pool of extrinsic samples, and helps to fill the next.

The proposal that follows each detector's arrival times reaches every place that the data allow, but
wastes most of its samples on a loud signal. Where the mixture's density q is well above a small
constant c the mixture is trusted, and elsewhere the timed samples are: their weights carry the
factors q / (q + c) and c / (q + c).
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy.special import log_softmax

from tfpercival.core.arrays import FloatArray
from tfpercival.inference.student_mixture import fit_mixture
from tfpercival.inference.weights import resample, tempered
from tfpercival.instruments.responses import Geometry
from tfpercival.priors.extrinsic import TIME_WINDOW
from tfpercival.problems.ground.extrinsic import FEWEST_KEPT, ExtrinsicPool, pick
from tfpercival.problems.ground.sky_cube import GeometryCube

# No more than this many timed samples are kept.
_MOST_TIMED = 3000
# c is the mixture's density at the edge of the region that holds all but this share of the pool.
_LEFT_TO_TIMING = 0.005


class Candidates(NamedTuple):
    """Samples whose weights, times any function of them, add up to its mean under the prior."""

    geometry: Geometry
    log_weights: FloatArray

    @classmethod
    def from_pool(cls, pool: ExtrinsicPool, random: np.random.Generator) -> "Candidates":
        count = min(len(pool.log_weights), _MOST_TIMED)
        log_chances = log_softmax(tempered(pool.log_weights, FEWEST_KEPT))
        kept, repeats = np.unique(resample(log_chances, count, random), return_counts=True)
        log_weights = log_softmax(pool.log_weights)[kept] + pool.log_factors[kept]
        return cls(
            pick(pool.geometry, kept), log_weights + np.log(repeats / count) - log_chances[kept]
        )


class Detail(NamedTuple):
    """How closely a mixture is fitted.

    Attributes:
        components: The most that it has.
        fewest_samples: The pool's weights are tempered until they are worth this many samples.
    """

    components: int
    fewest_samples: int


class AdaptedSky:
    """A mixture on a cube, fitted to a pool."""

    def __init__(
        self, cube: GeometryCube, pool: ExtrinsicPool, detail: Detail, random: np.random.Generator
    ) -> None:
        self._cube = cube
        x = cube.points(pool.geometry)
        log_weights = tempered(pool.log_weights, detail.fewest_samples)
        self._mixture = fit_mixture(x, log_weights, cube.periodic, random, detail.components)
        typical = self._mixture.log_prob(x[resample(log_weights, 2000, random)])
        self._log_floor = float(np.quantile(typical, _LEFT_TO_TIMING))

    def candidates(self, timed: Candidates, count: int, random: np.random.Generator) -> Candidates:
        """`count` of the mixture's draws, followed by the timed ones."""
        x, log_density = self._mixture.sample(count, random)
        log_prior = np.log(self._cube.duration / (2 * TIME_WINDOW))
        own = log_prior - np.log(count) - np.logaddexp(log_density, self._log_floor)
        at_timed = self._mixture.log_prob(self._cube.points(timed.geometry))
        others = timed.log_weights + self._log_floor - np.logaddexp(at_timed, self._log_floor)
        both = (self._cube.geometry(x, random), timed.geometry)
        geometry = tf.nest.map_structure(lambda *parts: np.r_[parts], *both)
        return Candidates(geometry, np.r_[own, others])
