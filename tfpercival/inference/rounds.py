"""Importance sampling in rounds of the network's draws, with kernels where those are poor."""

from dataclasses import replace

import numpy as np

from tfpercival.core.protocols import Likelihood, Proposal
from tfpercival.inference import weights
from tfpercival.inference.importance import KERNELS, ImportanceSampler, KernelProposal

# Below this efficiency, half of the further draws come from kernels.
_POOR_EFFICIENCY = 0.3


class NetworkSampler:
    """Draws in rounds, and can be asked for more."""

    def __init__(
        self, likelihood: Likelihood, network: Proposal, random: np.random.Generator
    ) -> None:
        self._strategy = likelihood.strategy
        self._network = network
        self._random = random
        self._sampler = ImportanceSampler(likelihood, random)
        self._sampler.draw(network, self._strategy.schedule.first)
        self._first = self._sampler.estimate()
        self._estimate = self._first

    def extend_to(self, wanted: int) -> weights.Estimate:
        """Add draws until they are worth `wanted`, or the budget does not allow it."""
        strategy = self._strategy
        schedule = strategy.schedule
        budget = schedule.most_per_sample * max(wanted, schedule.least_samples)
        while 0 < self._estimate.effective_size < wanted:
            done = self._sampler.count
            needed = schedule.margin * wanted * done / self._estimate.effective_size
            # Where tempering can take over, it is faster than a budget that will not be enough.
            if (needed if strategy.climb else done) >= budget:
                break
            most = max(schedule.growth * done, schedule.first)
            self._round(int(np.clip(needed - done, schedule.fewest, most)))
        return replace(
            self._estimate,
            efficiency=self._first.efficiency,
            pareto_k=weights.pareto_shape(self._estimate.log_weights),
        )

    def _round(self, count: int) -> None:
        before = self._estimate
        curvature = self._strategy.curvature
        self._sampler.draw(self._network, count)
        if curvature is not None and before.efficiency < _POOR_EFFICIENCY:
            # The squares of the weights are what each point adds to the variance.
            chosen = weights.resample(2 * before.log_weights, KERNELS, self._random)
            centres = before.draws.x[chosen]
            self._sampler.draw(KernelProposal(centres, curvature(centres)), count)
        self._estimate = self._sampler.estimate()
