"""Fresh pools of sky position, time and psi for each round of waveforms.

Where the data put a source depends on how its wave is polarised, and so on its inclination. A pool
that followed only typical waveforms would hardly cover the places that a rare inclination wants.
Most runs would then miss that part of the posterior, and a few would find all of it in one sample.
So a share of every pool follows one waveform at every inclination, from face-on to face-off.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from tfpercival.core.arrays import FloatArray
from tfpercival.core.parallel import pieces_for_cores
from tfpercival.core.protocols import Parameters
from tfpercival.inference.weights import effective_size
from tfpercival.instruments.responses import Arrivals, DetectorNetwork
from tfpercival.priors.host import Sky
from tfpercival.problems.ground.adapted_sky import AdaptedSky, Candidates, Detail
from tfpercival.problems.ground.distance import DistanceIntegral
from tfpercival.problems.ground.exact.guide import MixtureGuide
from tfpercival.problems.ground.exact.heterodyne import Templates
from tfpercival.problems.ground.exact.marginal import Marginaliser
from tfpercival.problems.ground.extrinsic import POOL_BETA, ExtrinsicPool, draw_pool, pick
from tfpercival.problems.ground.sky_cube import cube_for

# This many waveforms span the inclinations. The pool follows their likelihoods to this power, which
# fills the gaps between them.
_SPANNING = 20
_SPANNING_BETA = 0.4
# They and this many typical ones guide this many batches of the proposal by arrival times.
_TIMING_GUIDES = 4
_TIMING_BATCHES = 1
# The mixture draws this many samples at the least and the most, and a pool gets this many tries.
_MIXTURE_DRAWS = (2000, 40_000)
_ATTEMPTS = 4
_DETAIL = Detail(components=20, fewest_samples=100)
_PIECE = 512


class Pools:
    """Draws pools for one event, and learns from each.

    Args:
        snrs: The event's in each detector.
        over_phase: The integral over distance and phase of one order alone.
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
        typical: Parameters,
        goal: float,
        random: np.random.Generator,
    ) -> tuple[ExtrinsicPool, FloatArray]:
        """A pool that is worth `goal` samples to `typical` sources if it can be, and their lags."""
        templates, _, _ = marginaliser.templates(typical, random)
        spanning = _at_every_inclination(templates, random)
        templates = Templates._make(map(np.concatenate, zip(spanning, templates, strict=True)))
        timed = self._timed(marginaliser, templates, random)
        estimates = marginaliser.estimator(templates)
        for _ in range(_ATTEMPTS):
            count = int(np.clip(goal / self._efficiency, *_MIXTURE_DRAWS))
            candidates = timed if self._sky is None else self._sky.candidates(timed, count, random)
            pool = self._weighed(candidates, estimates)
            if self._sky is not None:
                self._efficiency = max(pool.effective_size / count, 0.05)
            self._sky = AdaptedSky(self._cube, pool, _DETAIL, random)
            if pool.effective_size > goal / 2:
                break
        return pool, templates.lag[_SPANNING:]

    def _timed(
        self, marginaliser: Marginaliser, templates: Templates, random: np.random.Generator
    ) -> Candidates:
        few = Templates._make(field[: _SPANNING + _TIMING_GUIDES] for field in templates)
        guide = MixtureGuide(marginaliser.heterodyne, few, self._instrument, self._over_phase)
        pool = draw_pool(guide, self._instrument, np.inf, _TIMING_BATCHES, self._host, random)
        return Candidates.from_pool(pool, random)

    def _weighed(
        self, candidates: Candidates, estimates: Callable[[Arrivals], FloatArray]
    ) -> ExtrinsicPool:
        """The pool whose partners are picked by each template's likelihood in like shares."""
        arrivals = self._instrument.patterns(candidates.geometry)
        pieces = pieces_for_cores(len(candidates.log_weights), _PIECE)
        each = np.concatenate([estimates(pick(arrivals, piece)) for piece in pieces], -1)

        def mixed(log_likelihoods: FloatArray) -> FloatArray:
            return np.log(softmax(candidates.log_weights + log_likelihoods, -1).mean(0) + 1e-300)

        spanning, typical = np.split(each, [_SPANNING])
        log_weights = mixed(np.r_[_SPANNING_BETA * spanning, POOL_BETA * typical])
        log_posterior = mixed(typical)
        return ExtrinsicPool(
            geometry=candidates.geometry,
            arrivals=arrivals,
            log_weights=log_weights,
            log_factors=candidates.log_weights - log_weights,
            log_posterior=log_posterior,
            effective_size=effective_size(log_posterior),
        )


def _at_every_inclination(templates: Templates, random: np.random.Generator) -> Templates:
    """The best template as it is seen, but polarised as a dominant mode is at each inclination.

    With c its cosine, the two circular polarisations are as (1 + c)^2 to (1 - c)^2. Their ratio
    changes fastest near edge-on, so the cosines crowd there. Their relative phase is random.
    """
    best = Templates._make(field[[templates.snr.argmax()] * _SPANNING] for field in templates)
    steps = np.linspace(-1, 1, _SPANNING)
    cosines = np.sign(steps) * abs(steps) ** 1.5
    turns = np.exp(2j * np.pi * random.random(_SPANNING))
    mixtures = np.c_[(1 + cosines) ** 2, (1 - cosines) ** 2 * turns] / 2
    seen = best.coefficients.sum(3, keepdims=True)
    coefficients = seen * mixtures[:, None, None, :, None]
    return best._replace(coefficients=coefficients.astype(np.complex64))
