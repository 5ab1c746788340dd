"""Importance sampling from any number of proposals.

Every point is weighted against the mixture of all proposals so far. With n_j draws from q_j,

    w(x) = L(x) prior(x) / sum_j (n_j / n) q_j(x),

and the mean of w over all n draws is the Bayes factor. So an early outlier loses its weight once a
later proposal covers its neighbourhood.
"""

from collections import Counter

import numpy as np
from scipy.special import logsumexp

from tfpercival.core.arrays import FloatArray
from tfpercival.core.protocols import Likelihood, Proposal
from tfpercival.core.sampling import Draws
from tfpercival.inference.weights import Estimate, effective_size, sampling_error


class ImportanceSampler:
    """The draws so far, with the density of each proposal at each of them.

    Attributes:
        count: How many were drawn, with those that fell outside the cube and were dropped.
    """

    def __init__(self, likelihood: Likelihood, random: np.random.Generator) -> None:
        self._likelihood = likelihood
        self._random = random
        self._draws: Draws | None = None
        self._x = np.empty((0, likelihood.size))
        self._counts: Counter[Proposal] = Counter()
        self._log_densities: dict[Proposal, FloatArray] = {}

    @property
    def count(self) -> int:
        return self._counts.total()

    def draw(self, proposal: Proposal, count: int) -> None:
        """Add `count` draws from a proposal. The next `estimate` evaluates them."""
        if proposal not in self._log_densities:
            self._log_densities[proposal] = _log_prob(proposal, self._x)
        x, log_density = proposal.sample(count, self._random)
        for other, earlier in self._log_densities.items():
            added = log_density if other is proposal else _log_prob(other, x)
            self._log_densities[other] = np.r_[earlier, added]
        self._counts[proposal] += count
        self._x = np.r_[self._x, x]

    def estimate(self) -> Estimate:
        """Weigh all the draws."""
        done = 0 if self._draws is None else len(self._draws)
        new = self._likelihood.evaluate(self._x[done:], self._random)
        self._draws = new if self._draws is None else self._draws.join(new)
        terms = [np.log(n / self.count) + self._log_densities[q] for q, n in self._counts.items()]
        log_weights = self._draws.log_posterior - np.logaddexp.reduce(terms)
        size = effective_size(log_weights)
        return Estimate(
            draws=self._draws,
            log_weights=log_weights,
            log_bayes_factor=float(logsumexp(log_weights) - np.log(self.count)),
            error=sampling_error(size, self.count),
            effective_size=size,
            method="adaptive importance sampling" if len(terms) > 1 else "importance sampling",
            efficiency=size / self.count,
        )


def importance_sample(
    likelihood: Likelihood, proposal: Proposal, count: int, random: np.random.Generator
) -> Estimate:
    """One round of `count` draws."""
    sampler = ImportanceSampler(likelihood, random)
    sampler.draw(proposal, count)
    return sampler.estimate()


def _log_prob(proposal: Proposal, x: FloatArray) -> FloatArray:
    return proposal.log_prob(x) if len(x) else np.empty(0)
