"""Measures of samples: how far two sets lie apart, where the truth ranks, and areas on the sky."""

import collections
from collections.abc import Iterable, Mapping

import numpy as np
import scipy.spatial
import scipy.stats

BINS = 15
NEIGHBOURS = 10
SQUARE_DEGREES = np.degrees(1) ** 2
Columns = Mapping[str, np.ndarray]


def columns(rows: list[dict[str, float]]) -> dict[str, np.ndarray]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def jensen_shannon(
    reference: np.ndarray, samples: np.ndarray, weights: np.ndarray | None = None
) -> float:
    """The divergence in nats, over bins that the equally weighted reference fills equally.

    Sampling noise alone gives about (BINS - 1) / 8 * (1 / n1 + 1 / n2), for effective sizes n.
    """
    edges = np.r_[-np.inf, np.quantile(reference, np.arange(1, BINS) / BINS), np.inf]
    expected, _ = np.histogram(reference, edges)
    found, _ = np.histogram(samples, edges, weights=weights)
    return float(scipy.spatial.distance.jensenshannon(expected, found) ** 2)


def largest_divergence(
    reference: Columns, samples: Columns, weights: np.ndarray | None = None
) -> float:
    """Among the parameters that both have."""
    names = [name for name in reference if name in samples]
    return max(jensen_shannon(reference[name], samples[name], weights) for name in names)


def ranks_of(truth: Mapping[str, float], samples: Columns) -> dict[str, float]:
    """The share of each parameter's samples that lie below its true value."""
    return {name: float(np.mean(samples[name] < truth[name])) for name in truth if name in samples}


def combined_p_value(ranks: list[dict[str, float]]) -> float:
    """That of each parameter's ranks being uniform, combined by Fisher's method."""
    p_values = [scipy.stats.kstest(each, "uniform").pvalue for each in columns(ranks).values()]
    return float(scipy.stats.combine_pvalues(p_values).pvalue)


def tally(codes: Iterable[Iterable[str]]) -> str:
    """How many results have each warning."""
    counts = collections.Counter(code for own in codes for code in sorted(set(own)))
    return ", ".join(f"{count} `{code}`" for code, count in counts.most_common())


def credible_area(longitude: np.ndarray, latitude: np.ndarray, level: float = 0.9) -> float:
    """In square degrees. Each sample stands for its share of the disc that holds its neighbours."""
    across = np.cos(latitude) * np.exp(1j * longitude)
    places = np.unique(np.c_[across.real, across.imag, np.sin(latitude)], axis=0)
    chords, _ = scipy.spatial.KDTree(places).query(places, [NEIGHBOURS + 1])
    areas = np.sort(np.pi * chords.ravel() ** 2 / NEIGHBOURS)
    return float(areas[: round(level * len(areas))].sum() * SQUARE_DEGREES)
