"""A proposal that grows where the network's is too thin (adaptive multiple importance sampling).

Each round adds Gaussian kernels around the points that weigh most. Every point is then weighted
against the mixture of all proposals so far, so an early outlier loses its weight once kernels
cover its neighbourhood.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from tfpercival.core.arrays import FloatArray
from tfpercival.inference.importance import Proposal
from tfpercival.inference.weights import log_mean, resample

_KERNELS = 48
# Kernels are this much wider than the Fisher matrix says, and at most this wide in the cube.
_INFLATION = 1.2
_WIDEST = 0.07


class _Kernels:
    """An equal mixture of Gaussians."""

    def __init__(self, centres: FloatArray, fisher: FloatArray) -> None:
        precision = fisher / _INFLATION**2 + np.eye(centres.shape[1]) / _WIDEST**2
        self._centres, self._roots = centres, np.linalg.cholesky(precision)

    def draw(self, count: int, random: np.random.Generator) -> FloatArray:
        chosen = random.integers(len(self._centres), size=count)
        deviates = random.normal(size=(count, 1, self._centres.shape[1]))
        return self._centres[chosen] + (deviates @ np.linalg.inv(self._roots)[chosen])[:, 0]

    def log_prob(self, x: FloatArray) -> FloatArray:
        scores = (x - self._centres[:, None]) @ self._roots
        log_heights = np.linalg.slogdet(self._roots / np.sqrt(2 * np.pi))[1]
        return log_mean(log_heights[:, None] - np.einsum("knd,knd->kn", scores, scores) / 2, 0)


class AdaptiveProposal:
    """The points drawn so far, and the density of the mixture that drew them.

    Args:
        network: The first proposal.
        fisher: Maps points (n, N) to the likelihood's curvature (n, N, N) there.

    Attributes:
        x: The points, all inside the cube.
        count: How many were drawn, with those that fell outside.
    """

    def __init__(
        self, network: Proposal, fisher: Callable[[FloatArray], FloatArray], size: int
    ) -> None:
        self._network, self._fisher = network, fisher
        self._kernels: list[tuple[int, _Kernels]] = []
        self.x, self.count, self._network_count = np.empty((0, size)), 0, 0
        self._log_network, self._log_kernels = np.empty(0), np.empty(0)

    @property
    def log_density(self) -> FloatArray:
        """The mixture's log density at `x`."""
        return np.logaddexp(
            np.log(self._network_count) + self._log_network, self._log_kernels
        ) - np.log(self.count)

    def draw_from_network(self, count: int, random: np.random.Generator) -> FloatArray:
        """Add draws from the network, and return them."""
        self._network_count += count
        return self._add(count, *self._network.draw(count, random))

    def draw_near(
        self, log_weights: FloatArray, count: int, random: np.random.Generator
    ) -> FloatArray:
        """Add draws around the points whose weights add most to the variance, and return them."""
        centres = self.x[resample(2 * log_weights, _KERNELS, random)]
        kernels = _Kernels(centres, self._fisher(centres))
        self._kernels.append((count, kernels))
        self._log_kernels = np.logaddexp(
            self._log_kernels, np.log(count) + kernels.log_prob(self.x)
        )
        x = kernels.draw(count, random)
        x = x[np.all((x > 0) & (x < 1), -1)]
        return self._add(count, x, self._network.log_prob(x) if len(x) else np.empty(0))

    def _add(self, count: int, x: FloatArray, log_network: FloatArray) -> FloatArray:
        terms = [np.log(drawn) + kernels.log_prob(x) for drawn, kernels in self._kernels]
        self._log_kernels = np.r_[
            self._log_kernels, logsumexp([np.full(len(x), -np.inf), *terms], 0)
        ]
        self._log_network, self.x = np.r_[self._log_network, log_network], np.r_[self.x, x]
        self.count += count
        return x
