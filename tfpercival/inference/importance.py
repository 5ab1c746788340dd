"""Importance sampling from any mixture of the network, Gaussian kernels and the prior.

Every point is weighted against the mixture of all proposals so far. With n_j draws from q_j,

    w(x) = L(x) prior(x) / sum_j (n_j / n) q_j(x),

and the mean of w over all n draws is the Bayes factor. So an early outlier loses its weight once a
later proposal covers its neighbourhood.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from tfpercival.core.arrays import FloatArray
from tfpercival.core.protocols import Distribution, Likelihood, Proposal
from tfpercival.core.sampling import SHARED, Draws
from tfpercival.inference.weights import (
    Estimate,
    effective_size,
    log_mean,
    resample,
    sampling_error,
)
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.inclined_cube import InclinedCube
from tfpercival.priors.precessing_cube import PrecessingCube

# Kernels are this much wider than the Fisher matrix says, and at most this wide in the cube.
_INFLATION = 1.2
_WIDEST = 0.07
KERNELS = 48
# Kernels that start far from the posterior move towards it in this many rounds of this many draws.
_PILOT_ROUNDS = 3
_PILOT_DRAWS = 1000


class NetworkProposal:
    """A network's posterior on a cube. The coordinates that it does not give are uniform.

    The cube may be that of a narrower prior. Draws that miss it get a log density of +inf, and so
    no weight.
    """

    def __init__(
        self, posterior: Distribution, cube: UnitCube | InclinedCube | PrecessingCube
    ) -> None:
        self._posterior = posterior
        self._cube = cube

    def sample(self, count: int, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        theta = self._posterior.sample(count, int(random.integers(2**62)))
        x, log_jacobian = self._cube.locate(theta)
        rest = random.random((count, self._cube.size - x.shape[1]))
        return np.c_[x, rest], self._posterior.log_prob(theta) - log_jacobian

    def log_prob(self, x: FloatArray) -> FloatArray:
        theta = np.asarray(self._cube.to_parameters(x[:, : len(self._cube.parameters)]))
        _, log_jacobian = self._cube.locate(theta)
        return self._posterior.log_prob(theta) - log_jacobian


class KernelProposal:
    """An equal mixture of Gaussians at `centres` (k, N), shaped by Fisher matrices (k, N, N)."""

    def __init__(self, centres: FloatArray, fisher: FloatArray) -> None:
        precision = fisher / _INFLATION**2 + np.eye(centres.shape[1]) / _WIDEST**2
        self._centres = centres
        self._roots = np.linalg.cholesky(precision)

    def sample(self, count: int, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        chosen = random.integers(len(self._centres), size=count)
        deviates = random.normal(size=(count, 1, self._centres.shape[1]))
        x = self._centres[chosen] + (deviates @ np.linalg.inv(self._roots)[chosen])[:, 0]
        x = x[np.all((x > 0) & (x < 1), -1)]
        return x, self.log_prob(x)

    def log_prob(self, x: FloatArray) -> FloatArray:
        scores = (x - self._centres[:, None]) @ self._roots
        log_heights = np.linalg.slogdet(self._roots / np.sqrt(2 * np.pi)).logabsdet
        return log_mean(log_heights[:, None] - np.einsum("knd,knd->kn", scores, scores) / 2, 0)


@dataclass(frozen=True)
class UniformProposal:
    """The whole prior, as a uniform density on its cube of `size` coordinates."""

    size: int

    def sample(self, count: int, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        return random.random((count, self.size)), np.zeros(count)

    def log_prob(self, x: FloatArray) -> FloatArray:
        return np.zeros(len(x))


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
        size = effective_size(log_weights, self._draws.latent.get(SHARED))
        return Estimate(
            draws=self._draws,
            log_weights=log_weights,
            log_bayes_factor=float(logsumexp(log_weights) - np.log(self.count)),
            error=sampling_error(size, self.count),
            effective_size=size,
            method="adaptive importance sampling" if len(terms) > 1 else "importance sampling",
            efficiency=effective_size(log_weights) / self.count,
        )


def importance_sample(
    likelihood: Likelihood, proposal: Proposal, count: int, random: np.random.Generator
) -> Estimate:
    """One round of `count` draws."""
    sampler = ImportanceSampler(likelihood, random)
    sampler.draw(proposal, count)
    return sampler.estimate()


def kernels_around(
    likelihood: Likelihood, starts: FloatArray, random: np.random.Generator
) -> KernelProposal:
    """A proposal for a likelihood that has a `curvature`, found from the best `starts` (n, N)."""
    curvature = likelihood.strategy.curvature
    assert curvature is not None
    draws = likelihood.evaluate(starts, random)
    centres = draws.x[np.argsort(-draws.log_posterior)[:KERNELS]]
    for _ in range(_PILOT_ROUNDS):
        kernels = KernelProposal(centres, curvature(centres))
        estimate = importance_sample(likelihood, kernels, _PILOT_DRAWS, random)
        if estimate.effective_size:
            centres = estimate.draws.x[resample(estimate.log_weights, KERNELS, random)]
    return KernelProposal(centres, curvature(centres))


def _log_prob(proposal: Proposal, x: FloatArray) -> FloatArray:
    return proposal.log_prob(x) if len(x) else np.empty(0)
