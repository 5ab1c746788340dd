"""Importance samples of sky position, time and orientation.

With the dominant mode alone, these enter only through a complex factor and an arrival time in each
detector (see arXiv:2404.02435). Their posterior hardly depends on the masses and spins, so one pool
of samples, drawn for the reference waveform, serves every waveform near it.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from scipy.special import logsumexp

from tfpercival.core.arrays import FloatArray
from tfpercival.inference.weights import effective_size, log_mean
from tfpercival.instruments.detector_network import Arrivals, DetectorNetwork, Geometry
from tfpercival.problems.ground.distance import DistanceIntegral
from tfpercival.problems.ground.overlaps import OVERLAP_TIMES, Overlaps
from tfpercival.problems.ground.sky import SkyDraws, SkyProposal

# The pool follows the reference's likelihood to this power, to leave room for other waveforms.
_BETA = 0.75
# Arrival times follow each detector's own likelihood to this power, above a floor.
_TIME_BETA = 0.6
_TIME_FLOOR = 1e-5
_BATCH = 2**16
_MOST_BATCHES = 150


@dataclass(frozen=True, eq=False)
class ExtrinsicPool:
    """Weighted samples of the extrinsic parameters. Times are those of the reference waveform.

    Attributes:
        log_weights: With which samples are to be picked, shape (m,).
        log_factors: Times a picked sample's likelihood, an unbiased estimate of the integral.
        effective_size: What the pool is worth for the reference waveform.
    """

    geometry: Geometry
    arrivals: Arrivals
    log_weights: FloatArray
    log_factors: FloatArray
    effective_size: float


class _Batch(NamedTuple):
    """Samples along the last axis of each array. Their weights include the likelihood^_BETA."""

    geometry: Geometry
    arrivals: Arrivals
    log_weights: FloatArray
    log_likelihood: FloatArray


def pick(samples: Any, chosen: np.ndarray) -> Any:
    """The same named tuple, with the `chosen` entries of each array's last axis."""
    return tf.nest.map_structure(lambda values: values[..., chosen], samples)


def draw_pool(
    overlaps: Overlaps,
    instrument: DetectorNetwork,
    integral: DistanceIntegral,
    goal: float,
    random: np.random.Generator,
) -> ExtrinsicPool:
    """Draw until the pool is worth `goal` samples, or a limit is reached."""
    squared_snrs = abs(overlaps.series) ** 2 / overlaps.norms[:, None]
    order = np.argsort(-squared_snrs.max(-1))
    log_likelihoods = (squared_snrs - squared_snrs.max(-1, keepdims=True)) / 2
    densities = np.exp(_TIME_BETA * log_likelihoods)[order] + _TIME_FLOOR
    sky = SkyProposal([instrument.detectors[k] for k in order], densities)
    batches: list[_Batch] = []
    size = 0.0
    while size < goal and len(batches) < _MOST_BATCHES:
        batch = _weigh(sky.draw(_BATCH, random), overlaps, instrument, integral, random)
        batches.append(_thinned(batch, random))
        full = [batch.log_weights + (1 - _BETA) * batch.log_likelihood for batch in batches]
        size = effective_size(np.concatenate(full))
    pool = tf.nest.map_structure(lambda *parts: np.concatenate(parts, -1), *batches)
    log_total = logsumexp(pool.log_weights) - np.log(len(batches) * _BATCH)
    log_factors = log_total - _BETA * pool.log_likelihood
    return ExtrinsicPool(pool.geometry, pool.arrivals, pool.log_weights, log_factors, size)


def _weigh(
    sky: SkyDraws,
    overlaps: Overlaps,
    instrument: DetectorNetwork,
    integral: DistanceIntegral,
    random: np.random.Generator,
) -> _Batch:
    """Give each direction an orientation from the prior, and the reference's likelihood."""
    x, y, z = sky.direction
    geometry = Geometry(
        longitude=np.arctan2(y, x),
        dec=np.arcsin(np.clip(z, -1, 1)),
        psi=random.uniform(0, np.pi, _BATCH),
        theta_jn=np.arccos(random.uniform(-1, 1, _BATCH)),
        time=sky.time,
    )
    arrivals = instrument.arrivals(geometry)
    overlap = np.zeros(_BATCH, complex)
    for factors, times, series in zip(*arrivals, overlaps.series, strict=True):
        overlap += factors.conj() * np.interp(times, OVERLAP_TIMES, series)
    log_likelihood = integral(overlap, overlaps.norms @ abs(arrivals.factors) ** 2)
    return _Batch(geometry, arrivals, sky.log_weights + _BETA * log_likelihood, log_likelihood)


def _thinned(batch: _Batch, random: np.random.Generator) -> _Batch:
    """Drop light samples at random. Those that survive take the weight of the rest."""
    least = log_mean(batch.log_weights) + 1
    kept = np.log(random.random(_BATCH)) < batch.log_weights - least
    return pick(batch._replace(log_weights=np.maximum(batch.log_weights, least)), kept)
