"""Sequential Monte Carlo from the prior to the posterior, for when a proposal cannot be trusted.

Particles follow prior(x) L(x)^beta while beta rises from 0 to 1. After each rise they are resampled
and then moved by Metropolis steps. The product of the mean weights is the Bayes factor. Independent
populations run side by side, and their scatter gives the errors, which therefore include any
failure to mix.

TFP 0.25's `sample_sequential_monte_carlo` is three times as fast but gives no error, and its
evidence counts a last rise that goes beyond beta = 1. On `lisa-spinning` signals that is off by 40
to 120 nats, and this one by 0.2 (benchmarks/own_code.py).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.special import softmax

from tfpercival.core.arrays import FloatArray
from tfpercival.sampling.importance import UniformProposal
from tfpercival.sampling.protocols import Estimate, Likelihood
from tfpercival.sampling.weights import effective_size, log_mean, resample

_POPULATIONS = 8
_MOST_ROUNDS = 3
# Each rise of beta keeps this share of the effective sample size.
_KEPT = 0.6
_MOST_STAGES = 60
# Populations can agree on the posterior and still differ on the evidence, so that has a goal too.
_AIMED_ERROR = 0.05
# More rounds cannot mend populations whose log evidences disagree by this much.
_HOPELESS = 3.0
# Particles move until each has, on average, made this many jumps, within a limit of tries. The
# last stage gives the samples, so it gets four times the jumps and twice the tries.
_JUMPS = 4
_MOST_TRIES = 30


class _Particles(NamedTuple):
    """Points (I, P, N) of I populations, with their log likelihood and log prior (I, P)."""

    x: FloatArray
    log_likelihood: FloatArray
    log_prior: FloatArray

    def pick(self, chosen: np.ndarray) -> "_Particles":
        """The particles with these indices (I, P), each from its own population."""
        populations = np.arange(len(chosen))[:, None]
        return _Particles(*(field[populations, chosen] for field in self))


def temper(
    likelihood: Likelihood, goal: int, random: np.random.Generator, particles: int = 0
) -> Estimate:
    """Add populations of `particles` each, aiming at `goal` effective samples."""
    particles = particles or max(goal // 4, 400 * likelihood.size)
    x = np.empty((0, particles, likelihood.size))
    log_evidences = np.empty(0)
    for _ in range(_MOST_ROUNDS):
        new_x, new_evidences = _run(likelihood, particles, random)
        x = np.r_[x, new_x]
        log_evidences = np.r_[log_evidences, new_evidences]
        size = _effective_size(x, log_evidences)
        error = float(log_evidences.std(ddof=1) / np.sqrt(len(x)))
        if (size >= goal and error <= _AIMED_ERROR) or error > _HOPELESS:
            break
    return Estimate(
        draws=likelihood.evaluate(x.reshape(-1, likelihood.size), random),
        log_weights=np.repeat(log_evidences, particles),
        log_bayes_factor=float(log_mean(log_evidences)),
        error=error,
        effective_size=size,
        method="tempering",
    )


def _effective_size(x: FloatArray, log_evidences: FloatArray) -> float:
    """The posterior's variance over that of its mean, as the populations' scatter measures it."""
    populations, particles, _ = x.shape
    shares = softmax(log_evidences)
    means = x.mean(1)
    mean = shares @ means
    variance = shares @ np.mean((x - mean) ** 2, 1)
    variance_of_mean = shares**2 @ (means - mean) ** 2 * populations / (populations - 1)
    measured = 1 / np.mean(variance_of_mean / np.maximum(variance, 1e-300) + 1e-300)
    # A population that outweighs the rest leaves no scatter to measure, so it counts as one point.
    most = effective_size(log_evidences) * (particles if shares.max() < 0.5 else 1)
    return float(min(measured, most))


def _run(
    likelihood: Likelihood, count: int, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Final particles (I, count, N), and each population's log evidence."""

    def evaluate(x: FloatArray) -> _Particles:
        draws = likelihood.evaluate(x.reshape(-1, likelihood.size), random)
        shape = (_POPULATIONS, count)
        return _Particles(x, draws.log_likelihood.reshape(shape), draws.log_prior.reshape(shape))

    def resampled(particles: _Particles, log_weights: FloatArray) -> _Particles:
        return particles.pick(np.array([resample(row, count, random) for row in log_weights]))

    start, _ = UniformProposal(likelihood.size).sample(_POPULATIONS * count, random)
    particles = evaluate(start.reshape(_POPULATIONS, count, -1))
    log_evidences = log_mean(particles.log_prior)
    particles = resampled(particles, particles.log_prior)
    beta = 0.0
    for stage in range(1, _MOST_STAGES + 1):
        left = 1 - beta
        rise = left if stage == _MOST_STAGES else _next_rise(particles.log_likelihood.ravel(), left)
        beta = 1.0 if rise == left else beta + rise
        log_weights = rise * particles.log_likelihood
        log_evidences += log_mean(log_weights)
        particles = _moved(resampled(particles, log_weights), beta, evaluate, random)
        if beta == 1:
            break
    return particles.x, log_evidences


def _moved(
    particles: _Particles,
    beta: float,
    evaluate: Callable[[FloatArray], _Particles],
    random: np.random.Generator,
) -> _Particles:
    """Metropolis steps along the difference of two other particles (differential evolution).

    Such differences follow the posterior's shape, and join its peaks.
    """
    shape = particles.log_likelihood.shape
    is_last = beta == 1
    jumps = 0.0
    for _ in range(_MOST_TRIES * (2 if is_last else 1)):
        first, second = (particles.pick(random.integers(shape[1], size=shape)).x for _ in range(2))
        scale = np.minimum(10 ** random.uniform(-1.7, 0.2, (*shape, 1)), 1)
        jitter = 1e-6 * random.normal(size=particles.x.shape)
        trial = evaluate(particles.x + scale * (first - second + jitter))
        gain = beta * (trial.log_likelihood - particles.log_likelihood)
        accepted = np.log(random.random(shape)) < gain + trial.log_prior - particles.log_prior
        particles = _Particles(
            np.where(accepted[..., None], trial.x, particles.x),
            np.where(accepted, trial.log_likelihood, particles.log_likelihood),
            np.where(accepted, trial.log_prior, particles.log_prior),
        )
        jumps += np.mean(accepted)
        if jumps > _JUMPS * (4 if is_last else 1):
            break
    return particles


def _next_rise(log_likelihood: FloatArray, most: float) -> float:
    """The rise of beta, up to `most`, that keeps `_KEPT` of the effective size."""

    def surplus(rise: float) -> float:
        return effective_size(rise * log_likelihood) / len(log_likelihood) - _KEPT

    if surplus(most) >= 0:
        return most
    return float(scipy.optimize.brentq(surplus, 0, most, xtol=1e-300, rtol=1e-3, maxiter=2000))
