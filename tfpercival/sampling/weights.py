"""What the weights of importance samples say."""

import bisect

import numpy as np
import scipy.optimize
import scipy.stats
from scipy.special import logsumexp, softmax

from tfpercival.core.arrays import FloatArray, Moments

# An outlier has this many times the weight of the draw that ranks this many times lower.
_OUTLYING_RATIO = 3.0
_OUTLIERS_RANK = 10


def log_mean(log_values: FloatArray, axis: int = -1) -> FloatArray:
    """The log of the mean of exp(`log_values`)."""
    return np.asarray(logsumexp(log_values, axis) - np.log(log_values.shape[axis]))


def effective_size(log_weights: FloatArray, groups: np.ndarray | None = None) -> float:
    """Kish's effective sample size, (sum w)^2 / sum w^2.

    Args:
        groups: A label for each draw. Those with one label are not independent, and count as one.
    """
    if not np.isfinite(log_weights.max()):
        return 0.0
    shares = softmax(log_weights)
    if groups is not None:
        shares = np.bincount(np.unique(groups, return_inverse=True)[1], shares)
    return float(1 / np.sum(shares**2))


def tempered(log_weights: FloatArray, least: float) -> FloatArray:
    """The weights to the highest power, up to 1, at which they are worth `least` samples."""
    finite = log_weights[np.isfinite(log_weights)]
    wanted = min(least, len(finite) / 2)

    def excess(power: float) -> float:
        return effective_size(power * finite) - wanted

    if excess(1) >= 0:
        return log_weights
    return np.asarray(log_weights * max(scipy.optimize.brentq(excess, 0, 1, xtol=1e-7), 1e-7))


def capped(log_weights: FloatArray, least: float) -> FloatArray:
    """The weights under the highest cap at which they are worth `least` samples.

    Unlike `tempered` ones, they still tell poor draws from fair ones.
    """
    ordered = np.sort(log_weights[np.isfinite(log_weights)])[::-1]
    wanted = min(least, len(ordered) / 2)
    caps = range(int(wanted) + 1)
    first = bisect.bisect(
        caps, wanted, key=lambda n: effective_size(np.minimum(ordered, ordered[n]))
    )
    return np.minimum(log_weights, ordered[min(first, caps[-1])])


def truncated(log_weights: FloatArray, size: float) -> FloatArray:
    """Weights that are worth `size` samples, with none above a share of 1 / (4 sqrt(size)).

    One lucky draw may hold four times that, and would show as a spike in every histogram. The cut
    takes at most 1 / sqrt(size) of the whole weight, which is the scale of the sampling error.
    """
    return np.minimum(log_weights, logsumexp(log_weights) - np.log(4 * np.sqrt(size)))


def outliers(log_weights: FloatArray, most: int = 20) -> np.ndarray:
    """The rows of at most this many draws whose weights stand far above the next heaviest ones."""
    heaviest = np.argsort(-log_weights)[: _OUTLIERS_RANK * most]
    is_outlying = log_weights[heaviest] > log_weights[heaviest[-1]] + np.log(_OUTLYING_RATIO)
    return heaviest[is_outlying][:most]


def sampling_error(size: float, count: int) -> float:
    """The standard error of the log mean of `count` weights whose effective size is `size`."""
    return float(np.sqrt(max(1 / size - 1 / count, 0))) if size else np.inf


def pareto_shape(log_weights: FloatArray) -> float:
    """The shape k of a generalised Pareto fit to the largest weights (arXiv:1507.02646).

    Above 0.7 the weights' tail is so heavy that their own scatter understates the error.
    """
    count = int(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights))))
    if not np.isfinite(log_weights.max()):
        return np.inf
    threshold, *largest = np.sort(np.exp(log_weights - log_weights.max()))[-count - 1 :]
    excess = np.array([weight - threshold for weight in largest if weight > threshold])
    if len(excess) < 5:
        return 0.0 if threshold > 0.5 else np.inf
    with np.errstate(all="ignore"):
        shape, _, _ = scipy.stats.genpareto.fit(excess / np.median(excess), 0.3, floc=0, scale=1.3)
    return float(shape)


def resample(log_weights: FloatArray, count: int, random: np.random.Generator) -> np.ndarray:
    """Indices of `count` equally weighted points, by systematic resampling, in random order."""
    running = np.cumsum(softmax(log_weights))
    levels = (np.arange(count) + random.random()) / count * running[-1]
    return random.permutation(np.searchsorted(running, levels, side="right"))


def weighted_moments(points: FloatArray, log_weights: FloatArray) -> Moments:
    """The mean (D,) and covariance (D, D) of weighted points (n, D)."""
    weights = softmax(log_weights)
    return Moments(weights @ points, np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0)))
