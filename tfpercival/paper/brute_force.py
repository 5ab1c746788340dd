"""The exact posterior on a grid, as the paper computes it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from tfpercival.core.arrays import FloatArray, finite_array, generator, whole_number
from tfpercival.core.errors import InputError
from tfpercival.paper.likelihood import COARSE_STEP, SignalLikelihood, cell_centres
from tfpercival.sampling.weights import log_mean, weighted_moments

# Cells are then divided until a step is at most this many standard deviations.
_FINE_STEP = 0.6
# A cell is dropped if nothing in it can come within this many nats of the peak.
_DEPTH = 14.0


class ExactPosterior:
    """The exact posterior of one signal, with the methods of a `Posterior` that validation needs.

    Attributes:
        parameters: The D names, in column order.
        log_bayes_factor: Signal against noise.
    """

    def __init__(self, likelihood: SignalLikelihood) -> None:
        self._likelihood = likelihood
        self.parameters = likelihood.cube.parameters
        grid = likelihood.family.grid
        overlap = grid.templates @ likelihood.coefficients.astype(np.float32)
        snr = np.clip(overlap.max(), *likelihood.family.prior.bounds("snr"))
        # Within a cell the signal's overlap can rise by this much, and the noise's by the rest.
        slack = snr * COARSE_STEP**2 / 2 + COARSE_STEP
        cells = grid.centres[overlap >= overlap.max() - slack - _DEPTH / max(snr, 1e-3)]
        parts = int(np.clip(np.ceil(snr * COARSE_STEP / _FINE_STEP), 2, 64))
        self._counts = parts * grid.counts
        offsets = (cell_centres(np.full(likelihood.size, parts)) - 0.5) / grid.counts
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
        rest = cell_centres(self._counts[size:])
        points = np.c_[np.repeat(x, len(rest), 0), np.tile(rest, (len(x), 1))]
        joint = self._likelihood.evaluate(points).log_posterior.reshape(len(x), -1)
        density = log_mean(joint) + log_jacobian
        return (density - self.log_bayes_factor).reshape(theta.shape[:-1])
