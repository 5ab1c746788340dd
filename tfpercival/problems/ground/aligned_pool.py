"""The one pool of extrinsic samples that serves every aligned waveform near a reference."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from tfpercival.core.arrays import FloatArray
from tfpercival.inference.weights import effective_size
from tfpercival.instruments.responses import DetectorNetwork, Geometry
from tfpercival.priors.host import Sky
from tfpercival.problems.ground.adapted_sky import AdaptedSky, Candidates, Detail
from tfpercival.problems.ground.distance import DistanceIntegral
from tfpercival.problems.ground.extrinsic import POOL_BETA, ExtrinsicPool, GuideFit, draw_pool
from tfpercival.problems.ground.node_sums import OVERLAP_TIMES
from tfpercival.problems.ground.overlaps import Overlaps
from tfpercival.problems.ground.sky_cube import WithInclination, cube_for

# Mixtures take over once the timed samples are worth this many, or after this many batches.
_ENOUGH_TIMED = 1000
_TIMED_BATCHES = 12
# In two detectors a loud signal's posterior is a thin, curved sheet, which takes many components.
_DETAIL = Detail(components=24, fewest_samples=1500)
# A mixture is refitted to this many of its draws until they are worth enough to fit it without
# tempering, and at most this many times.
_TRIAL_DRAWS = 10_000
_MOST_FITS = 12
# The pool is drawn with this margin, in at most this many tries of at most this many draws.
_MARGIN = 1.1
_TRIES = 3
_MOST_DRAWS = 400_000
# From this efficiency on, another fit costs more than it saves.
_GOOD_EFFICIENCY = 0.4


@dataclass(frozen=True, eq=False)
class AlignedGuide:
    """The `Guide` of one aligned waveform, whose inclination is among the pool's samples."""

    overlaps: Overlaps
    instrument: DetectorNetwork
    integral: DistanceIntegral

    def squared_snrs(self) -> FloatArray:
        return np.asarray(abs(self.overlaps.series) ** 2 / self.overlaps.norms[:, None])

    def fit(self, geometry: Geometry) -> GuideFit:
        arrivals = self.instrument.arrivals(geometry)
        overlap = np.zeros(len(geometry.time), complex)
        for factors, times, series in zip(*arrivals, self.overlaps.series, strict=True):
            overlap += factors.conj() * np.interp(times, OVERLAP_TIMES, series)
        norm = self.overlaps.norms @ abs(arrivals.factors) ** 2
        return GuideFit(arrivals, self.integral(overlap, norm), abs(overlap) / np.sqrt(norm))


def aligned_pool(
    guide: AlignedGuide, goal: float, host: Sky | None, random: np.random.Generator
) -> ExtrinsicPool:
    """A pool that is worth `goal` samples, if that can be had.

    Args:
        host: The source's position, if it is known.
    """
    first = draw_pool(
        guide, guide.instrument, min(goal, _ENOUGH_TIMED), _TIMED_BATCHES, host, random
    )
    if first.effective_size >= goal:
        return first
    timed = Candidates.from_pool(first, random)
    cube = WithInclination(cube_for(guide.instrument, guide.squared_snrs().max(-1), host))
    pool = first
    for _ in range(_MOST_FITS):
        sky = AdaptedSky(cube, pool, _DETAIL, random)
        pool = _weighed(sky.candidates(timed, _TRIAL_DRAWS, random), guide)
        if pool.effective_size > _DETAIL.fewest_samples:
            break
    count = _TRIAL_DRAWS
    for _ in range(_TRIES):
        if pool.effective_size >= goal or count == _MOST_DRAWS:
            break
        drawn = count
        count = int(min(_MARGIN * drawn * goal / pool.effective_size, _MOST_DRAWS))
        if pool.effective_size < _GOOD_EFFICIENCY * drawn:
            sky = AdaptedSky(cube, pool, _DETAIL, random)
        pool = _weighed(sky.candidates(timed, count, random), guide)
    return replace(pool, best_snr=max(pool.best_snr, first.best_snr))


def _weighed(candidates: Candidates, guide: AlignedGuide) -> ExtrinsicPool:
    fit = guide.fit(candidates.geometry)
    log_weights = candidates.log_weights + POOL_BETA * fit.log_likelihood
    log_posterior = candidates.log_weights + fit.log_likelihood
    return ExtrinsicPool(
        geometry=candidates.geometry,
        arrivals=fit.arrivals,
        log_weights=log_weights,
        log_factors=logsumexp(log_weights) - POOL_BETA * fit.log_likelihood,
        log_posterior=log_posterior,
        effective_size=effective_size(log_posterior),
        best_snr=float(fit.snr.max()),
    )
