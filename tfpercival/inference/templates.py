"""The likelihoods that brute force and MCMC can work on."""

from typing import Any, Protocol

import numpy as np

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.protocols import Distribution, Likelihood
from tfpercival.core.sampling import Draws
from tfpercival.priors.cube import UnitCube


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
    def grid(self) -> Any:
        """The `Grid` of its templates, which is made once for all data."""

    def proposal(self, posterior: Distribution) -> Any:
        """Under the model's own prior, the network always covers the cube."""

    def evaluate(self, x: FloatArray, random: np.random.Generator | None = None) -> Draws:
        """Nothing in it is random."""

    def log_posterior(self, x: Tensor) -> Tensor:
        """The unnormalised log density (n,) at float64 points (n, N), in TensorFlow."""
