"""The exact posterior on a grid, as the paper computes it, and the likelihoods that allow it."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from tfpercival.core.arrays import FloatArray, Tensor, finite_array, generator, whole_number
from tfpercival.core.errors import InputError
from tfpercival.core.protocols import Distribution, Likelihood
from tfpercival.core.sampling import Draws
from tfpercival.inference.weights import log_mean, weighted_moments
from tfpercival.priors.cube import UnitCube

MOST_GRID_COORDINATES = 2
# Templates in neighbouring cells of the coarse grid differ by at most this length.
_COARSE_STEP = 0.3
# Cells are then divided until a step is at most this many standard deviations.
_FINE_STEP = 0.6
# A cell is dropped if nothing in it can come within this many nats of the peak.
_DEPTH = 14.0
_SLOPE_STEP = 1e-4


class TemplateLikelihood(Likelihood, Protocol):
    """A likelihood that needs only the overlap of the data with a differentiable template.

    Attributes:
        cube: Its coordinates.
        coefficients: The data in the reduced basis, shape (d,).
        snr_range: The prior's lowest and highest SNR.
    """

    cube: UnitCube
    coefficients: FloatArray
    snr_range: tuple[float, float]

    @property
    def grid(self) -> "Grid":
        """The grid of its templates, which is made once for all data."""

    def proposal(self, posterior: Distribution) -> Any:
        """Under the model's own prior, the network always covers the cube."""

    def evaluate(self, x: FloatArray, random: np.random.Generator | None = None) -> Draws:
        """Nothing in it is random."""

    def log_posterior(self, x: Tensor) -> Tensor:
        """The unnormalised log density (n,) at float64 points (n, N), in TensorFlow."""


class Grid:
    """A coarse grid of templates over a cube of one or two coordinates.

    Args:
        templates: Maps points (n, size) to coefficients (n, d) of unit norm.
    """

    def __init__(self, templates: Callable[[FloatArray], FloatArray], size: int) -> None:
        if size > MOST_GRID_COORDINATES:
            raise InputError(
                f"Brute force covers at most two free parameters, not {size}. Use refine."
            )
        x = np.random.default_rng(0).uniform(0, 1 - _SLOPE_STEP, (500, size))
        moved = np.array([templates(x + _SLOPE_STEP * axis) for axis in np.eye(size)])
        changes = np.linalg.norm(moved - templates(x), axis=-1)
        # A step across the edge of the prior's support is a jump, and not a slope.
        slopes = np.max(changes, -1, where=changes < 0.9, initial=0) / _SLOPE_STEP
        self.counts = np.maximum(np.ceil(slopes / _COARSE_STEP), 32).astype(int)
        self.centres = _centres(self.counts)
        parts = np.array_split(self.centres, 1 + len(self.centres) // 8192)
        self.templates = np.concatenate([templates(part).astype(np.float32) for part in parts])


class ExactPosterior:
    """The exact posterior of one signal, with the methods of a `Posterior` that validation needs.

    Attributes:
        parameters: The D names, in column order.
        log_bayes_factor: Signal against noise.
    """

    def __init__(self, likelihood: TemplateLikelihood) -> None:
        self._likelihood = likelihood
        self.parameters = likelihood.cube.parameters
        grid = likelihood.grid
        overlap = grid.templates @ likelihood.coefficients.astype(np.float32)
        snr = np.clip(overlap.max(), *likelihood.snr_range)
        # Within a cell the signal's overlap can rise by this much, and the noise's by the rest.
        slack = snr * _COARSE_STEP**2 / 2 + _COARSE_STEP
        cells = grid.centres[overlap >= overlap.max() - slack - _DEPTH / max(snr, 1e-3)]
        parts = int(np.clip(np.ceil(snr * _COARSE_STEP / _FINE_STEP), 2, 64))
        self._counts = parts * grid.counts
        offsets = (_centres(np.full(likelihood.size, parts)) - 0.5) / grid.counts
        self._x = (cells[:, None] + offsets).reshape(-1, likelihood.size)
        log_mass = likelihood.evaluate(self._x).log_posterior - np.log(self._counts).sum()
        self.log_bayes_factor = float(logsumexp(log_mass))
        self._weights = softmax(log_mass)
        self._moments = weighted_moments(self._to_parameters(self._x), log_mass)

    def _to_parameters(self, x: FloatArray) -> FloatArray:
        return np.asarray(self._likelihood.cube.to_parameters(x[:, : len(self.parameters)]))

    def mean(self) -> FloatArray:
        """Shape (D,)."""
        return self._moments.mean

    def covariance(self) -> FloatArray:
        """Shape (D, D)."""
        return self._moments.covariance

    def sample(self, n: int, seed: int | None = None) -> FloatArray:
        """Draws of shape (n, D)."""
        random = generator(seed)
        count = whole_number(n, "The number of samples")
        x = self._x[random.choice(len(self._x), count, p=self._weights)]
        return self._to_parameters(x + (random.random(x.shape) - 0.5) / self._counts)

    def log_prob(self, theta: ArrayLike) -> FloatArray:
        """The log density at `theta` (..., D), with any other parameter integrated out."""
        theta = finite_array(theta, "theta")
        size = len(self.parameters)
        if theta.shape[-1:] != (size,):
            raise InputError(f"theta needs shape (..., {size}), but has {theta.shape}.")
        x, log_jacobian = self._likelihood.cube.locate(theta.reshape(-1, size))
        rest = _centres(self._counts[size:])
        points = np.c_[np.repeat(x, len(rest), 0), np.tile(rest, (len(x), 1))]
        joint = self._likelihood.evaluate(points).log_posterior.reshape(len(x), -1)
        density = log_mean(joint) + log_jacobian
        return (density - self.log_bayes_factor).reshape(theta.shape[:-1])


def _centres(counts: np.ndarray) -> FloatArray:
    """The centres of a grid of cells over the cube."""
    return (np.indices(tuple(counts)).reshape(len(counts), int(counts.prod())).T + 0.5) / counts
