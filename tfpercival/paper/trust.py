"""Whether importance sampling has found the whole posterior. If not, tempering starts afresh."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from tfpercival.paper.likelihood import SignalLikelihood
from tfpercival.sampling.importance import UniformProposal
from tfpercival.sampling.protocols import Estimate, Proposal
from tfpercival.sampling.sampler import Sampler, Schedule
from tfpercival.sampling.tempering import temper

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
# Beyond this budget, or below this efficiency, tempering is the faster way.
_LEAST_EFFICIENCY = 0.003
_SCHEDULE = Schedule(first=2000, fewest=200, growth=3, most_per_sample=20)


def trusted(
    likelihood: SignalLikelihood, network: Proposal, random: np.random.Generator
) -> Callable[[int], Estimate]:
    """A function that gives draws which are worth so many samples.

    They are importance samples if those reach that size, no few rule them, and they miss no peak.
    """
    sampler = Sampler(likelihood, network, _SCHEDULE, random)
    is_near = sampler.estimate.efficiency > _LEAST_EFFICIENCY

    def explore(wanted: int) -> Estimate:
        estimate = sampler.extend_to(wanted) if is_near else sampler.estimate
        is_sound = estimate.effective_size >= wanted and not _is_ruled_by_tail(estimate)
        if is_sound and not _misses_a_peak(estimate, likelihood, network, random):
            return estimate
        tempered = temper(likelihood, wanted, random)
        return replace(tempered, efficiency=estimate.efficiency, pareto_k=estimate.pareto_k)

    return explore


def _is_ruled_by_tail(estimate: Estimate) -> bool:
    largest_share = softmax(estimate.log_weights).max()
    limit = max(_DOMINANT_WEIGHT, 0.5 / np.sqrt(estimate.effective_size))
    return bool(estimate.pareto_k > _HEAVY_TAIL and largest_share > limit)


def _misses_a_peak(
    estimate: Estimate,
    likelihood: SignalLikelihood,
    proposal: Proposal,
    random: np.random.Generator,
) -> bool:
    """Search the whole prior, without the network, for a peak that the proposal does not reach.

    Weights cannot reveal such a peak, because no draw lands on it.
    """
    count = _PRIOR_DRAWS[min(likelihood.size, len(_PRIOR_DRAWS)) - 1]
    x, _ = UniformProposal(likelihood.size).sample(count, random)
    highest = np.argsort(-likelihood.evaluate(x, random).log_posterior)[:_CLIMBERS]
    x, log_volume = likelihood.climb(x[highest])
    log_density = likelihood.evaluate(x, random).log_posterior - estimate.log_bayes_factor
    matters = log_density + log_volume > np.log(_MISSED_SHARE)
    # Many draws reach even a place of large weight.
    most_weight = max(_MISSED_WEIGHT, _MISSED_SHARE * len(estimate.draws) / 10)
    return bool(np.any(matters & (log_density - proposal.log_prob(x) > np.log(most_weight))))
