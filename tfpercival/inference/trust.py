"""Whether an answer from importance sampling can be trusted."""

import numpy as np
from scipy.special import softmax

from tfpercival.core.protocols import Likelihood, Proposal
from tfpercival.inference.proposals import UniformProposal
from tfpercival.inference.weights import Estimate

# A heavy tail matters once a single draw holds this share of the weight.
_HEAVY_TAIL = 0.7
_DOMINANT_WEIGHT = 0.005
# The search for missed peaks: draws from the prior for 1, 2, 3 and more coordinates, and how many
# of the highest then climb.
_PRIOR_DRAWS = (1000, 8000, 20000, 40000)
_CLIMBERS = 32
# A peak counts as missed if it holds this share of the evidence, at this many times the mean
# weight.
_MISSED_SHARE = 0.01
_MISSED_WEIGHT = 100.0


def is_trustworthy(
    estimate: Estimate,
    likelihood: Likelihood,
    proposal: Proposal,
    goal: int,
    random: np.random.Generator,
) -> bool:
    """Whether it reached its goal, no few draws rule it, and the proposal missed no peak."""
    return (
        estimate.effective_size >= goal
        and not _is_ruled_by_tail(estimate)
        and not _misses_a_peak(estimate, likelihood, proposal, random)
    )


def _is_ruled_by_tail(estimate: Estimate) -> bool:
    largest_share = softmax(estimate.log_weights).max()
    limit = max(_DOMINANT_WEIGHT, 0.5 / np.sqrt(estimate.effective_size))
    return bool(estimate.pareto_k > _HEAVY_TAIL and largest_share > limit)


def _misses_a_peak(
    estimate: Estimate, likelihood: Likelihood, proposal: Proposal, random: np.random.Generator
) -> bool:
    """Search the whole prior, without the network, for a peak that the proposal does not reach.

    Weights cannot reveal such a peak, because no draw lands on it.
    """
    assert likelihood.strategy.climb is not None
    count = _PRIOR_DRAWS[min(likelihood.size, len(_PRIOR_DRAWS)) - 1]
    x, _ = UniformProposal(likelihood.size).sample(count, random)
    highest = np.argsort(-likelihood.evaluate(x, random).log_posterior)[:_CLIMBERS]
    x, log_volume = likelihood.strategy.climb(x[highest])
    log_density = likelihood.evaluate(x, random).log_posterior - estimate.log_bayes_factor
    matters = log_density + log_volume > np.log(_MISSED_SHARE)
    # Many draws reach even a place of large weight.
    most_weight = max(_MISSED_WEIGHT, _MISSED_SHARE * len(estimate.draws) / 10)
    return bool(np.any(matters & (log_density - proposal.log_prob(x) > np.log(most_weight))))
