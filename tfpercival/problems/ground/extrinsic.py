"""Importance samples of sky position, time and orientation.

With the dominant mode alone, these enter only through a complex factor and an arrival time in each
detector (see arXiv:2404.02435). Their posterior hardly depends on the masses and spins, so one pool
of samples, drawn for the reference waveform, serves every waveform near it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.inference.weights import effective_size, log_mean, resample
from tfpercival.instruments.detectors import Detector, local_axes
from tfpercival.problems.ground.distance import DistanceIntegral
from tfpercival.problems.ground.overlaps import RATE, TIMES, Overlaps
from tfpercival.problems.ground.search import TIME_WINDOW

# The pool follows the reference's likelihood to this power, to leave room for other waveforms.
_HEAT = 0.75
# Arrival times follow each detector's own likelihood to this power, above a floor.
_TIME_HEAT = 0.6
_TIME_FLOOR = 1e-5
_BATCH = 2**16
_MOST_BATCHES = 150
# With three detectors, this many directions are tried for each one that is kept.
_OVERSAMPLING = 4


@dataclass(frozen=True, eq=False)
class Pool:
    """Weighted extrinsic samples.

    Attributes:
        angles: Earth-fixed longitude, declination, psi, theta_jn and the reference's time, (5, m).
        responses, times: The complex factor and the arrival time in each detector, shape (K, m).
        log_weights: With which samples are to be picked.
        log_factors: Times a picked sample's likelihood, an unbiased estimate of the integral.
        effective_size: What the pool is worth for the reference waveform.
    """

    angles: FloatArray
    responses: ComplexArray
    times: FloatArray
    log_weights: FloatArray
    log_factors: FloatArray
    effective_size: float


def responses_of(
    detectors: Sequence[Detector], angles: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """Each detector's factor on the face-on plus polarisation, and its arrival time, (K, m)."""
    longitude, declination, psi, inclination, time = angles
    east, north, direction = local_axes(longitude, declination)
    turn, cosine = np.exp(-2j * psi), np.cos(inclination)
    patterns = np.array([detector.antenna(east, north, turn) for detector in detectors])
    responses = patterns.real * (1 + cosine**2) / 2 - 1j * patterns.imag * cosine
    return responses, time + np.array([detector.delay(direction) for detector in detectors])


def draw_pool(
    overlaps: Overlaps,
    detectors: Sequence[Detector],
    integral: DistanceIntegral,
    goal: float,
    random: np.random.Generator,
) -> Pool:
    """Draw until the pool is worth `goal` samples, or a limit is reached."""
    squared = abs(overlaps.series) ** 2 / overlaps.norms[:, None]
    order = np.argsort(-squared.max(-1))
    densities = (
        np.exp(_TIME_HEAT * (squared - squared.max(-1, keepdims=True)) / 2)[order] + _TIME_FLOOR
    )
    kept: list[tuple[np.ndarray, ...]] = []
    for batches in range(1, _MOST_BATCHES + 1):  # noqa: B007
        direction, time, log_weights = _draw_sky([detectors[k] for k in order], densities, random)
        angles = np.array([
            np.arctan2(direction[1], direction[0]), np.arcsin(np.clip(direction[2], -1, 1)),
            random.uniform(0, np.pi, _BATCH), np.arccos(random.uniform(-1, 1, _BATCH)), time,
        ])  # fmt: skip
        responses, times = responses_of(detectors, angles)
        overlap = sum(
            r.conj() * np.interp(t, TIMES, z)
            for r, t, z in zip(responses, times, overlaps.series, strict=True)
        )
        log_likelihood = integral(np.asarray(overlap), overlaps.norms @ abs(responses) ** 2)
        log_weights += _HEAT * log_likelihood
        # Light samples are thinned, and the survivors take their weight.
        least = log_mean(log_weights) + 1
        keep = np.log(random.random(_BATCH)) < log_weights - least
        kept.append(
            tuple(
                v[..., keep]
                for v in (angles, responses, times, np.maximum(log_weights, least), log_likelihood)
            )
        )
        size = effective_size(np.concatenate([part[3] + (1 - _HEAT) * part[4] for part in kept]))
        if size >= goal:
            break
    angles, responses, times, log_weights, log_likelihood = (
        np.concatenate(v, -1) for v in zip(*kept, strict=True)
    )
    log_total = log_mean(log_weights) + np.log(len(log_weights) / (batches * _BATCH))
    return Pool(angles, responses, times, log_weights, log_total - _HEAT * log_likelihood, size)


def _draw_sky(
    detectors: list[Detector], densities: FloatArray, random: np.random.Generator
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Directions (3, m), times at the Earth's centre, and the log of prior over proposal.

    The first detector's arrival time is drawn, then the second's, which fixes a ring on the sky.
    Points on the ring are then resampled by what they imply for the other detectors.
    """
    count = _BATCH * (_OVERSAMPLING if len(detectors) > 2 else 1)
    edges = np.r_[TIMES, TIMES[-1] + 1 / RATE] - 0.5 / RATE
    running = np.c_[np.zeros(len(densities)), np.cumsum(densities, -1)] / RATE
    baselines = [detector.position - detectors[0].position for detector in detectors[1:]]

    def cell(times: FloatArray) -> np.ndarray:
        return np.clip(((times - edges[0]) * RATE).astype(np.intp), 0, len(TIMES) - 1)

    def window(index: int, times: FloatArray) -> list[FloatArray]:
        reach = np.linalg.norm(baselines[index - 1])
        return [np.interp(times + side * reach, edges, running[index]) for side in (-1, 1)]

    first = densities[0] * np.prod(
        [np.ptp(window(k, TIMES), axis=0) for k in range(1, len(detectors))], axis=0
    )
    first = first / first.sum() * RATE
    # Sorted deviates make the look-ups fast. Whatever is drawn beside them is independent.
    arrival = np.interp(
        (np.arange(count) + random.random(count)) / count, np.r_[0, np.cumsum(first)] / RATE, edges
    )
    log_weights = -np.log(2 * TIME_WINDOW * first[cell(arrival)])
    axis, cosine = np.array([0.0, 0.0, 1.0]), random.uniform(-1, 1, count)
    if baselines:
        reach, (low, high) = np.linalg.norm(baselines[0]), window(1, arrival)
        second = np.interp(low + (high - low) * (cosine + 1) / 2, running[1], edges)
        axis, cosine = baselines[0] / reach, np.clip((arrival - second) / reach, -1, 1)
        log_weights += np.log((high - low) / (2 * reach * densities[1, cell(second)]))
    frame = np.linalg.svd(axis[None])[2][1:]
    around, sine = random.uniform(0, 2 * np.pi, count).astype(np.float32), np.sqrt(1 - cosine**2)
    direction = np.c_[axis, frame.T] @ np.array(
        [cosine, sine * np.cos(around), sine * np.sin(around)]
    )
    if len(baselines) > 1:
        others = zip(densities[2:], baselines[1:], strict=True)
        gain = log_weights + np.sum(
            [np.log(p)[cell(arrival - baseline @ direction)] for p, baseline in others], axis=0
        )
        gain += np.log(densities[0, cell(arrival)] * densities[1, cell(second)])
        chosen = resample(gain, _BATCH, random)
        direction, arrival, log_weights = (
            direction[:, chosen],
            arrival[chosen],
            (log_weights - gain)[chosen] + log_mean(gain),
        )
    return direction, arrival - detectors[0].delay(direction), log_weights
