"""A proposal for a source that the dominant mode alone places, which may be anywhere on the sky.

In the ratio's chart such a posterior is nearly Gaussian in all but the sky. There it follows the
prior of the sources that give the pivot's two amplitudes, which has a narrow cusp at each place
from which the source would be face-on. That prior costs no waveform, so a fine grid can trace it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tfpercival.core.arrays import FloatArray
from tfpercival.instruments.tdi import Extrinsic
from tfpercival.lisa.proposals.charts import BEST, PERIODIC, RATIO, SKY, Charts
from tfpercival.lisa.proposals.quadtree import Quadtree
from tfpercival.sampling.student_mixture import StudentMixture, fit_mixture
from tfpercival.sampling.weights import capped

_OTHERS = [index for index in range(len(BEST)) if index not in SKY]
# This floor keeps the grid alive where the prior allows no such distance.
_LEAST_LOG_PRIOR = -50.0
_FEWEST_TO_FIT = 400
_COMPONENTS = 3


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
