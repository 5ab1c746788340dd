"""Fresh pools of sky position, time and psi for each round of waveforms."""

import numpy as np
from scipy.special import softmax

from tfpercival.core.arrays import FloatArray
from tfpercival.core.parallel import pieces_for_cores
from tfpercival.inference.weights import effective_size
from tfpercival.instruments.responses import DetectorNetwork
from tfpercival.priors.host import Sky
from tfpercival.problems.ground.adapted_sky import AdaptedSky, Candidates, Detail
from tfpercival.problems.ground.distance import DistanceIntegral
from tfpercival.problems.ground.exact.guide import MixtureGuide
from tfpercival.problems.ground.exact.heterodyne import Templates
from tfpercival.problems.ground.exact.marginal import Marginaliser
from tfpercival.problems.ground.extrinsic import POOL_BETA, ExtrinsicPool, draw_pool, pick
from tfpercival.problems.ground.sky_cube import cube_for

# This many of the templates guide the proposal by arrival times, which draws this many batches.
_TIMING_GUIDES = 12
_TIMING_BATCHES = 1
# The mixture draws this many samples at the least and the most, and a pool gets this many tries.
_MIXTURE_DRAWS = (2000, 40_000)
_ATTEMPTS = 4
_DETAIL = Detail(components=12, fewest_samples=100)
_PIECE = 512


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
        self._cube = cube_for(instrument, snrs, host)
        self._sky: AdaptedSky | None = None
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
            candidates = timed if self._sky is None else self._sky.candidates(timed, count, random)
            pool = self._weighed(candidates, marginaliser, templates)
            if self._sky is not None:
                self._efficiency = max(pool.effective_size / count, 0.05)
            self._sky = AdaptedSky(self._cube, pool, _DETAIL, random)
            if pool.effective_size > goal / 2:
                break
        return pool

    def _timed(
        self, marginaliser: Marginaliser, templates: Templates, random: np.random.Generator
    ) -> Candidates:
        few = Templates._make(field[:_TIMING_GUIDES] for field in templates)
        guide = MixtureGuide(marginaliser.heterodyne, few, self._instrument, self._over_phase)
        pool = draw_pool(guide, self._instrument, np.inf, _TIMING_BATCHES, self._host, random)
        return Candidates.from_pool(pool, random)

    def _weighed(
        self, candidates: Candidates, marginaliser: Marginaliser, templates: Templates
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
