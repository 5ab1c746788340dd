"""The P-P test: where the truths lie in their posteriors, and whether that is as it should be."""

from collections.abc import Mapping

import numpy as np
import scipy.stats

from tfpercival.core.arrays import FloatArray
from tfpercival.core.tables import Table
from tfpercival.sampling.protocols import Distribution

JOINT = "joint"
# A sound model fails the tests, taken together, this rarely.
SIGNIFICANCE = 1e-3
_RANK_DRAWS = 100


def rank_truths(
    posterior: Distribution, names: tuple[str, ...], truth: FloatArray, seed: int
) -> dict[str, FloatArray]:
    """The ranks of `truth` (n, D) in a batch of n posteriors, spread evenly between draws."""
    draws = posterior.sample(_RANK_DRAWS, seed)
    density = posterior.log_prob(draws)
    at_truth = posterior.log_prob(truth)
    below = np.c_[np.sum(draws < truth, 0), np.sum(density > at_truth, 0)]
    # A histogram's density is flat within a bin, so ties are broken at random.
    tied = np.c_[np.zeros(truth.shape), np.sum(density == at_truth, 0)]
    spread = (tied + 1) * np.random.default_rng([seed, 4]).random(below.shape)
    return dict(zip((*names, JOINT), (below + spread).T / (_RANK_DRAWS + 1), strict=True))


def coverage_table(ranks: Mapping[str, FloatArray]) -> Table:
    """The share of truths inside the 50% and 90% regions, and the p-value of uniform ranks."""
    table = Table()
    for name, values in ranks.items():
        central = values if name == JOINT else abs(2 * values - 1)
        # The second test sees a wrong width far better than the first, which sees a shift.
        tests = [values] if name == JOINT else [values, central]
        least = min(scipy.stats.kstest(test, "uniform").pvalue for test in tests)
        table[name] = {
            "coverage_50": float(np.mean(central < 0.5)),
            "coverage_90": float(np.mean(central < 0.9)),
            "p_value": float(min(1, least * len(tests))),
        }
    return table
