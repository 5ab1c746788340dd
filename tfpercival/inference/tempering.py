"""Sequential Monte Carlo from the prior to the posterior, for when a proposal cannot be trusted.

Independent populations, or islands, run side by side. Their scatter gives the errors, which
therefore include any failure to mix.
"""

from collections.abc import Callable

import numpy as np
import scipy.optimize
from scipy.special import softmax

from tfpercival.core.arrays import FloatArray
from tfpercival.inference.weights import Estimate, effective_size, log_mean, resample

# Maps points (n, N) to their log likelihood and log prior, the first two rows of its result.
Terms = Callable[[FloatArray], FloatArray]

_ISLANDS = 8
_MOST_ROUNDS = 3
# Each rise in temperature keeps this share of the effective sample size.
_KEPT = 0.6
_MOST_STAGES = 60
# Islands can agree on the posterior and still differ on the evidence, so that has a goal too.
_AIMED_ERROR = 0.05
# More rounds cannot mend islands whose log evidences disagree by this much.
_HOPELESS = 3.0
# Particles move until each has, on average, made this many jumps, within a limit of tries.
_JUMPS = 4
_MOST_TRIES = 30


def temper(
    terms: Terms, size: int, goal: int, random: np.random.Generator, particles: int = 0
) -> Estimate:
    """Sample a density on the cube of `size` coordinates, aiming at `goal` effective samples."""
    particles = particles or max(goal // 4, 400 * size)
    runs = []
    for _ in range(_MOST_ROUNDS):
        runs.append(_run(terms, size, particles, random))
        estimate = _combine(*(np.concatenate(parts) for parts in zip(*runs, strict=True)))
        enough = estimate.effective_size >= goal and estimate.error <= _AIMED_ERROR
        if enough or estimate.error > _HOPELESS:
            break
    return estimate


def _combine(x: FloatArray, log_evidence: FloatArray) -> Estimate:
    islands, particles, size = x.shape
    log_weights = np.repeat(log_evidence, particles)
    shares = softmax(log_evidence)
    means = x.mean(1)
    mean = shares @ means
    variance = shares @ np.mean((x - mean) ** 2, 1)
    error_of_mean = shares**2 @ (means - mean) ** 2 * islands / (islands - 1)
    # An island that outweighs the rest leaves no scatter to measure, so it counts as one point.
    trusted = effective_size(log_weights) if shares.max() < 0.5 else effective_size(log_evidence)
    effective = min(1 / np.mean(error_of_mean / np.maximum(variance, 1e-300) + 1e-300), trusted)
    return Estimate(
        x.reshape(-1, size),
        log_weights,
        float(log_evidence.std(ddof=1) / np.sqrt(islands)),
        float(effective),
    )


def _run(
    terms: Terms, size: int, particles: int, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Final particles (islands, particles, size), and each island's log evidence."""
    shape = (_ISLANDS, particles)

    def evaluate(x: FloatArray) -> FloatArray:
        return terms(x.reshape(-1, size))[:2].reshape(2, *shape)

    x = random.random((*shape, size))
    values = evaluate(x)
    log_weights, log_evidence, heat = values[1], np.zeros(_ISLANDS), 0.0
    rows = np.arange(_ISLANDS)[:, None]
    for stage in range(_MOST_STAGES, -1, -1):
        log_evidence += log_mean(log_weights)
        chosen = np.array([resample(island, particles, random) for island in log_weights])
        x, values = x[rows, chosen], values[:, rows, chosen]
        jumps = 0.0
        for _ in range(_MOST_TRIES * (1 + (heat == 1)) if heat else 0):
            # Differences between particles follow the posterior's shape, and join its modes.
            first, second = (x[rows, random.integers(particles, size=shape)] for _ in range(2))
            scale = np.minimum(10 ** random.uniform(-1.7, 0.2, (*shape, 1)), 1)
            trial = x + scale * (first - second + 1e-6 * random.normal(size=x.shape))
            found = evaluate(trial)
            gain = heat * (found[0] - values[0]) + found[1] - values[1]
            accepted = np.log(random.random(shape)) < gain
            x, values = np.where(accepted[..., None], trial, x), np.where(accepted, found, values)
            jumps += np.mean(accepted)
            if jumps > _JUMPS * (1 + 3 * (heat == 1)):
                break
        if heat == 1:
            break
        rise = 1 - heat if stage == 1 else _next_rise(values[0].ravel(), 1 - heat)
        log_weights, heat = rise * values[0], 1.0 if rise == 1 - heat else heat + rise
    return x, log_evidence


def _next_rise(log_likelihood: FloatArray, most: float) -> float:
    def surplus(rise: float) -> float:
        return effective_size(rise * log_likelihood) / len(log_likelihood) - _KEPT

    return (
        most
        if surplus(most) >= 0
        else float(scipy.optimize.brentq(surplus, 0, most, xtol=1e-300, rtol=1e-3, maxiter=2000))
    )
