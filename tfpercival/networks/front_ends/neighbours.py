"""A quick forecast, without training, of how much a network could learn from its inputs."""

import numpy as np
import scipy.stats

from tfpercival.core.arrays import FloatArray

# A network is slow to tell apart standardised inputs that differ by less than this.
_RESOLUTION = 0.03
_BINS = 10


def neighbour_distance(inputs: FloatArray, theta: FloatArray) -> float:
    """How far apart in their parameters (n, D) are simulations whose inputs (n, F) look alike.

    It is the mean log difference in each parameter's rank, between a simulation and its nearest
    neighbour. Like the posterior's entropy, it is lower where the inputs say more. Inputs of random
    sign look alike only in size, so their sizes are tried too.
    """
    blurred = inputs + _RESOLUTION * np.random.default_rng(0).normal(size=inputs.shape)
    ranks = scipy.stats.rankdata(theta, "ordinal", axis=0) - 1
    distances = []
    for view in (blurred, abs(blurred - np.median(blurred, 0))):
        nearest = _nearest(view * _relevance(view, ranks))
        distances.append(np.log1p(abs(ranks - ranks[nearest])).mean())
    return float(min(distances))


def _relevance(inputs: FloatArray, ranks: np.ndarray) -> FloatArray:
    """The share (F,) of each input's standard deviation that single parameters account for."""
    explained = np.zeros(inputs.shape[1])
    for column in ranks.T:
        bins = np.array_split(inputs[np.argsort(column)], _BINS)
        explained += np.var([part.mean(0) for part in bins], 0)
    return np.asarray(np.sqrt(explained / inputs.var(0)))


def _nearest(points: FloatArray) -> np.ndarray:
    """The index of each row's nearest other row."""
    # These are the squared distances from each row, less a term that is the same along that row.
    distances = np.sum(points**2, -1) - 2 * points @ points.T
    np.fill_diagonal(distances, np.inf)
    return np.asarray(distances.argmin(1))
