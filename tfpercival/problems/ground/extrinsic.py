"""Importance samples of sky position, time and orientation.

With the dominant mode alone, these enter only through a complex factor and an arrival time in each
detector (see arXiv:2404.02435). Their posterior hardly depends on the masses and spins, so one pool
of samples, drawn for the reference waveform, serves every waveform near it.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import tensorflow as tf
from scipy.special import logsumexp, softmax

from tfpercival.core.arrays import FloatArray
from tfpercival.inference.weights import effective_size, log_mean, tempered
from tfpercival.instruments.responses import Arrivals, DetectorNetwork, Geometry
from tfpercival.priors.host import Sky
from tfpercival.problems.ground.sky_proposals import HostProposal, SkyDraws, SkyProposal

# The pool follows the reference's likelihood to this power, to leave room for other waveforms.
POOL_BETA = 0.75
# Arrival times follow each detector's own likelihood to this power, above a floor.
_TIME_BETA = 0.6
_TIME_FLOOR = 1e-5
_BATCH = 2**16
# For a loud signal, luck decides which place on the sky gets the few draws near a peak. So samples
# are kept by weights that are tempered until they are worth this many, and no place is lost.
FEWEST_KEPT = 300


class GuideFit(NamedTuple):
    """How m samples are seen, and the guide's log likelihood (m,) and best SNR (m,) at them."""

    arrivals: Arrivals
    log_likelihood: FloatArray
    snr: FloatArray


class Guide(Protocol):
    """The reference waveform, whose likelihood the pool follows."""

    def squared_snrs(self) -> FloatArray:
        """In each detector alone at `OVERLAP_TIMES`, shape (K, T)."""

    def fit(self, geometry: Geometry) -> GuideFit: ...


@dataclass(frozen=True, eq=False)
class ExtrinsicPool:
    """Weighted samples of the extrinsic parameters. Times are those of the reference waveform.

    Attributes:
        log_weights: With which samples are to be picked, shape (m,).
        log_factors: Times a picked sample's likelihood, an unbiased estimate of the integral.
        log_posterior: The weights that give the reference waveform's posterior.
        effective_size: What the pool is worth for the reference waveform.
        best_snr: The highest SNR that the reference has as one source, at any distance. A pool
            that has no one reference lacks it.
    """

    geometry: Geometry
    arrivals: Arrivals
    log_weights: FloatArray
    log_factors: FloatArray
    log_posterior: FloatArray
    effective_size: float
    best_snr: float = np.nan

    @functools.cached_property
    def _cumulative(self) -> FloatArray:
        return np.cumsum(softmax(self.log_weights))

    def partners(self, count: int, random: np.random.Generator) -> np.ndarray:
        """The places of `count` samples, which are picked by their weights and evenly spread."""
        levels = (np.arange(count) + random.random(count)) / count
        return np.searchsorted(self._cumulative, levels * self._cumulative[-1])


class _Batch(NamedTuple):
    """Samples along the last axis of each array. Their weights are the prior over the proposal."""

    geometry: Geometry
    arrivals: Arrivals
    log_weights: FloatArray
    log_likelihood: FloatArray
    snr: FloatArray


def pick(samples: Any, chosen: np.ndarray | slice) -> Any:
    """The same named tuple, with the `chosen` entries of each array's last axis."""
    return tf.nest.map_structure(lambda values: values[..., chosen], samples)


def draw_pool(
    guide: Guide,
    instrument: DetectorNetwork,
    goal: float,
    most_batches: int,
    host: Sky | None,
    random: np.random.Generator,
) -> ExtrinsicPool:
    """Draw by the arrival times until the pool is worth `goal` samples, or for `most_batches`.

    Args:
        host: The source's position, if it is known.
    """
    squared_snrs = guide.squared_snrs()
    order = np.argsort(-squared_snrs.max(-1))
    log_likelihoods = (squared_snrs - squared_snrs.max(-1, keepdims=True)) / 2
    densities = np.exp(_TIME_BETA * log_likelihoods)[order] + _TIME_FLOOR
    detectors = [instrument.detectors[k] for k in order]
    if host is None:
        sky: SkyProposal | HostProposal = SkyProposal(detectors, densities)
    else:
        sky = HostProposal(detectors, densities, instrument.direction(*host))
    batches: list[_Batch] = []
    size = 0.0
    best_snr = 0.0
    while size < goal and len(batches) < most_batches:
        batch = _weigh(sky.draw(_BATCH, random), guide, random)
        best_snr = max(best_snr, float(batch.snr.max()))
        batches.append(_thinned(batch, random))
        parts = [batch.log_weights + batch.log_likelihood for batch in batches]
        log_posterior = np.concatenate(parts)
        size = effective_size(log_posterior)
    pool = tf.nest.map_structure(lambda *parts: np.concatenate(parts, -1), *batches)
    log_weights = pool.log_weights + POOL_BETA * pool.log_likelihood
    log_total = logsumexp(log_weights) - np.log(len(batches) * _BATCH)
    log_factors = log_total - POOL_BETA * pool.log_likelihood
    return ExtrinsicPool(
        pool.geometry, pool.arrivals, log_weights, log_factors, log_posterior, size, best_snr
    )


def _weigh(sky: SkyDraws, guide: Guide, random: np.random.Generator) -> _Batch:
    """Give each direction an orientation from the prior, and the reference's likelihood."""
    x, y, z = sky.direction
    geometry = Geometry(
        longitude=np.arctan2(y, x),
        dec=np.arcsin(np.clip(z, -1, 1)),
        psi=random.uniform(0, np.pi, _BATCH),
        theta_jn=np.arccos(random.uniform(-1, 1, _BATCH)),
        time=sky.time,
    )
    arrivals, log_likelihood, snr = guide.fit(geometry)
    return _Batch(geometry, arrivals, sky.log_weights, log_likelihood, snr)


def _thinned(batch: _Batch, random: np.random.Generator) -> _Batch:
    """Drop light samples at random. Those that survive take the weight of the rest."""
    log_worth = tempered(batch.log_weights + POOL_BETA * batch.log_likelihood, FEWEST_KEPT)
    log_chances = np.minimum(log_worth - log_mean(log_worth) - 1, 0)
    kept = np.log(random.random(_BATCH)) < log_chances
    survivors: _Batch = pick(batch, kept)
    return survivors._replace(log_weights=survivors.log_weights - log_chances[kept])
