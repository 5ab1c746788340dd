"""The three kinds of `Proposal`: the network, Gaussian kernels, and the whole prior."""

from dataclasses import dataclass

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.protocols import Distribution
from tfpercival.inference.weights import log_mean
from tfpercival.priors.cube import UnitCube

# Kernels are this much wider than the Fisher matrix says, and at most this wide in the cube.
_INFLATION = 1.2
_WIDEST = 0.07


class NetworkProposal:
    """A network's posterior on a cube. The coordinates that it does not give are uniform.

    The cube may be that of a narrower prior. Draws that miss it get a log density of +inf, and so
    no weight.
    """

    def __init__(self, posterior: Distribution, cube: UnitCube) -> None:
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
