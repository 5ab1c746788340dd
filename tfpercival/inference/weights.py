"""Weighted samples, and what their weights say."""

from dataclasses import dataclass

import numpy as np
import scipy.stats
from scipy.special import logsumexp, softmax

from tfpercival.core.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Estimate:
    """Points (n, N) of the cube with log weights whose mean estimates the Bayes factor.

    Attributes:
        error: The standard error of the log Bayes factor.
        effective_size: The number of independent draws that the points are worth.
    """

    x: FloatArray
    log_weights: FloatArray
    error: float
    effective_size: float

    @classmethod
    def independent(cls, x: FloatArray, log_weights: FloatArray) -> "Estimate":
        """The estimate from independent importance samples."""
        size = effective_size(log_weights)
        error = np.sqrt(max(1 / size - 1 / len(x), 0)) if size else np.inf
        return cls(x, log_weights, float(error), size)

    @property
    def log_bayes_factor(self) -> float:
        return float(log_mean(self.log_weights))


def log_mean(log_values: FloatArray, axis: int = -1) -> FloatArray:
    """The log of the mean of exp(`log_values`)."""
    return np.asarray(logsumexp(log_values, axis) - np.log(log_values.shape[axis]))


def effective_size(log_weights: FloatArray) -> float:
    """Kish's effective sample size."""
    if not np.isfinite(log_weights.max()):
        return 0.0
    return float(1 / np.sum(softmax(log_weights) ** 2))


def pareto_shape(log_weights: FloatArray) -> float:
    """The shape k of a generalised Pareto fit to the largest weights (arXiv:1507.02646).

    Above 0.7 the weights' tail is so heavy that their own scatter understates the error.
    """
    count = int(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights))))
    if not np.isfinite(log_weights.max()):
        return np.inf
    tail = np.sort(np.exp(log_weights - log_weights.max()))[-count - 1 :]
    excess = tail[1:][tail[1:] > tail[0]] - tail[0]
    if len(excess) < 5:
        return 0.0 if tail[0] > 0.5 else np.inf
    with np.errstate(all="ignore"):
        return float(
            scipy.stats.genpareto.fit(excess / np.median(excess), 0.3, floc=0, scale=1.3)[0]
        )


def resample(log_weights: FloatArray, count: int, random: np.random.Generator) -> np.ndarray:
    """Indices of `count` equally weighted points, by systematic resampling, in random order."""
    running = np.cumsum(softmax(log_weights))
    levels = (np.arange(count) + random.random()) / count * running[-1]
    return random.permutation(np.searchsorted(running, levels, side="right"))


def weighted_moments(points: FloatArray, log_weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean (D,) and covariance (D, D) of weighted points (n, D)."""
    weights = softmax(log_weights)
    return weights @ points, np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0))
