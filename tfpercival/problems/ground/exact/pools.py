"""Fresh pools of sky position, time and psi for each round of waveforms.

Two proposals fill a pool. The one that follows each detector's arrival times reaches every place
that the data allow, but wastes most of its samples on a loud signal. So a mixture that is fitted to
the previous pool does the rest. Where its density q is well above a small constant c it is trusted,
and elsewhere the other is: their samples' weights carry the factors q / (q + c) and c / (q + c).
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy.special import softmax

from tfpercival.core.arrays import FloatArray
from tfpercival.core.parallel import pieces_for_cores
from tfpercival.inference.student_mixture import StudentMixture, fit_mixture
from tfpercival.inference.weights import effective_size, resample, tempered
from tfpercival.instruments.responses import DetectorNetwork, Geometry
from tfpercival.priors.extrinsic import TIME_WINDOW
from tfpercival.priors.host import Sky
from tfpercival.problems.ground.distance import DistanceIntegral
from tfpercival.problems.ground.exact.guide import MixtureGuide
from tfpercival.problems.ground.exact.heterodyne import Templates
from tfpercival.problems.ground.exact.marginal import Marginaliser
from tfpercival.problems.ground.exact.sky_cube import HostCube, SkyCube
from tfpercival.problems.ground.extrinsic import POOL_BETA, ExtrinsicPool, draw_pool, pick

# This many of the templates guide the proposal by arrival times, which draws this many batches.
_TIMING_GUIDES = 12
_TIMING_BATCHES = 1
# No more than this many of its samples are kept.
_MOST_TIMED = 3000
# The mixture draws this many samples at the least and the most, and a pool gets this many tries.
_MIXTURE_DRAWS = (2000, 40_000)
_ATTEMPTS = 4
_COMPONENTS = 12
_FEWEST_TO_FIT = 100
# c is the mixture's density at the edge of the region that holds all but this share of the pool.
_LEFT_TO_TIMING = 0.005
_PIECE = 512


class _Candidates(NamedTuple):
    """Samples whose weights, times any function of them, add up to its mean under the prior."""

    geometry: Geometry
    log_weights: FloatArray


class Pools:
    """Draws pools for one event, and learns from each.

    Args:
        snrs: The event's in each detector.
        over_phase: The integral over distance and phase of the order 2 alone.
        host: The source's position, if it is known.
    """

    def __init__(
        self,
        instrument: DetectorNetwork,
        snrs: FloatArray,
        over_phase: DistanceIntegral,
        host: Sky | None = None,
    ) -> None:
        self._instrument = instrument
        self._over_phase = over_phase
        self._host = host
        by_loudness = [instrument.detectors[index] for index in np.argsort(-snrs)]
        self._cube = SkyCube(by_loudness) if host is None else HostCube(instrument.direction(*host))
        self._mixture: StudentMixture | None = None
        self._log_floor = 0.0
        self._efficiency = 0.2

    def draw(
        self,
        marginaliser: Marginaliser,
        templates: Templates,
        goal: float,
        random: np.random.Generator,
    ) -> ExtrinsicPool:
        """A pool that suits these templates, and is worth `goal` samples if that can be had."""
        timed = self._timed(marginaliser, templates, random)
        for _ in range(_ATTEMPTS):
            count = int(np.clip(goal / self._efficiency, *_MIXTURE_DRAWS))
            candidates = (
                timed if self._mixture is None else self._with_mixture(timed, count, random)
            )
            pool = self._weighed(candidates, marginaliser, templates)
            if self._mixture is not None:
                self._efficiency = max(pool.effective_size / count, 0.05)
            self._refit(pool, random)
            if pool.effective_size > goal / 2:
                break
        return pool

    def _timed(
        self, marginaliser: Marginaliser, templates: Templates, random: np.random.Generator
    ) -> _Candidates:
        few = Templates._make(field[:_TIMING_GUIDES] for field in templates)
        guide = MixtureGuide(marginaliser.heterodyne, few, self._instrument, self._over_phase)
        pool = draw_pool(guide, self._instrument, np.inf, random, _TIMING_BATCHES, self._host)
        count = min(len(pool.log_weights), _MOST_TIMED)
        kept, repeats = np.unique(pool.partners(count, random), return_counts=True)
        return _Candidates(
            pick(pool.geometry, kept), pool.log_factors[kept] + np.log(repeats / count)
        )

    def _with_mixture(
        self, timed: _Candidates, count: int, random: np.random.Generator
    ) -> _Candidates:
        assert self._mixture is not None
        x, log_density = self._mixture.sample(count, random)
        own = np.log(self._cube.duration / (2 * TIME_WINDOW * count)) - np.logaddexp(
            log_density, self._log_floor
        )
        at_timed = self._mixture.log_prob(self._cube.points(timed.geometry))
        others = timed.log_weights + self._log_floor - np.logaddexp(at_timed, self._log_floor)
        both = (self._cube.geometry(x, random), timed.geometry)
        return _Candidates(
            tf.nest.map_structure(lambda *parts: np.r_[parts], *both), np.r_[own, others]
        )

    def _weighed(
        self, candidates: _Candidates, marginaliser: Marginaliser, templates: Templates
    ) -> ExtrinsicPool:
        """The pool whose partners are picked by each template's likelihood in like shares."""
        arrivals = self._instrument.patterns(candidates.geometry)
        pieces = pieces_for_cores(len(candidates.log_weights), _PIECE)
        each = np.concatenate(
            [marginaliser.estimates(templates, pick(arrivals, p)) for p in pieces], -1
        )

        def mixed(power: float) -> FloatArray:
            return np.log(softmax(candidates.log_weights + power * each, -1).mean(0) + 1e-300)

        log_weights = mixed(POOL_BETA)
        log_posterior = mixed(1.0)
        return ExtrinsicPool(
            geometry=candidates.geometry,
            arrivals=arrivals,
            log_weights=log_weights,
            log_factors=candidates.log_weights - log_weights,
            log_posterior=log_posterior,
            effective_size=effective_size(log_posterior),
        )

    def _refit(self, pool: ExtrinsicPool, random: np.random.Generator) -> None:
        x = self._cube.points(pool.geometry)
        log_weights = tempered(pool.log_weights, _FEWEST_TO_FIT)
        self._mixture = fit_mixture(x, log_weights, self._cube.periodic, random, _COMPONENTS)
        typical = self._mixture.log_prob(x[resample(log_weights, 2000, random)])
        self._log_floor = float(np.quantile(typical, _LEFT_TO_TIMING))
