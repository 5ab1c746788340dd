"""How far apart two sets of samples are."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.distance import jensenshannon

BINS = 15


def jensen_shannon(
    reference: np.ndarray, samples: np.ndarray, weights: np.ndarray | None = None
) -> float:
    """The divergence in nats, over bins that the equally weighted reference fills equally.

    Sampling noise alone gives about (BINS - 1) / 8 * (1 / n1 + 1 / n2), for effective sizes n.
    """
    edges = np.r_[-np.inf, np.quantile(reference, np.arange(1, BINS) / BINS), np.inf]
    expected, _ = np.histogram(reference, edges)
    found, _ = np.histogram(samples, edges, weights=weights)
    return float(jensenshannon(expected, found) ** 2)


def largest_divergence(
    reference: Mapping[str, np.ndarray],
    samples: Mapping[str, np.ndarray],
    weights: np.ndarray | None = None,
) -> str:
    """The largest among the parameters that both have, with its name."""
    names = [name for name in reference if name in samples]
    divergences = {name: jensen_shannon(reference[name], samples[name], weights) for name in names}
    name = max(divergences, key=divergences.__getitem__)
    return f"{divergences[name]:.4f} ({name})"
