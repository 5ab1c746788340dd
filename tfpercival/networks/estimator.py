"""The posterior network: a front end, a head and the loss."""

import keras
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.front_ends.peaks import PeakFinder
from tfpercival.networks.heads.histogram import HistogramHead
from tfpercival.networks.heads.mixture import MixtureHead
from tfpercival.networks.summary import Summary
from tfpercival.priors.cube import UnitCube

Head = MixtureHead | HistogramHead


class Estimator(keras.Model):
    """Maps float64 data (n, ...) to the parameters (n, S) of a distribution on the cube.

    Args:
        inspector: Checks signals on behalf of a front end that finds no peaks of its own.
    """

    def __init__(
        self,
        front_end: keras.layers.Layer,
        head: Head,
        space: UnitCube,
        loss: str,
        inspector: PeakFinder | None = None,
    ) -> None:
        super().__init__(name="estimator", autocast=False)
        self.front_end, self.head, self.space, self.loss_kind = front_end, head, space, loss
        self.inspector = inspector
        self.built = True

    def call(self, data: Tensor, training: bool = False) -> Tensor:
        return self.head.parameters(self.front_end.summarize(data, training))

    def condition(self, data: Tensor) -> tuple[Tensor, Tensor]:
        """The parameters of each posterior, and the statistics (n, C) behind its warnings."""
        summary = self.front_end.summarize(data, False)
        checks = summary.checks if self.inspector is None else self.inspector.find(data).checks
        return self.head.parameters(summary), checks

    def log_prob(self, parameters: Tensor, theta: Tensor) -> Tensor:
        """Log density (k, n) in physical units at float64 `theta` (k, n, D)."""
        x, log_jacobian = self.space.from_parameters(theta)
        density = self.head.log_prob(parameters, tf.cast(x, tf.float32))
        return tf.cast(density, tf.float64) + log_jacobian

    def transport(self, parameters: Tensor, uniform: Tensor) -> Tensor:
        """Draws (k, n, D) in physical units, from uniform deviates (k, n, D + 1)."""
        return self.space.to_parameters(self.head.transport(parameters, uniform))

    def moments(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """The mean (n, D) and covariance (n, D, D) in physical units."""
        x, weights = self.head.quadrature(parameters)
        weights = tf.cast(weights, tf.float64)
        theta = self.space.to_parameters(x)
        weights = (weights / tf.reduce_sum(weights, -1, keepdims=True))[..., None]
        mean = tf.reduce_sum(weights * theta, 1)
        offsets = theta - mean[:, None]
        return mean, tf.matmul(weights * offsets, offsets, transpose_a=True)

    def example_weights(self, summary: Summary, x: Tensor) -> Tensor:
        """1, unless the training examples come from another population than the prior's."""
        weigh = getattr(self.front_end, "log_example_weights", None)
        return 1.0 if weigh is None else tf.exp(weigh(summary, tf.cast(x, tf.float32)))

    def losses_of(self, data: Tensor, theta: Tensor, training: bool) -> Tensor:
        """The loss (n,) of each example, with densities taken on the cube."""
        summary = self.front_end.summarize(data, training)
        parameters = self.head.parameters(summary)
        x, _ = self.space.from_parameters(theta)
        log_prob = self.head.log_prob(parameters, tf.cast(x, tf.float32)[None], training=True)[0]
        if self.loss_kind == "log":
            return -log_prob * self.example_weights(summary, x)
        return self.head.squared_norm(parameters) - 2 * tf.exp(log_prob)
