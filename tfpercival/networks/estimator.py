"""The posterior network, with its loss, and its export as plain TensorFlow functions."""

import keras
import tensorflow as tf

from tfpercival.core.arrays import Examples, Tensor
from tfpercival.data.stored.savedmodel import traced
from tfpercival.networks.front_ends.peaks import PeakFinder
from tfpercival.networks.heads.histogram import HistogramHead
from tfpercival.networks.heads.mixture import MixtureHead
from tfpercival.networks.layers import FrontEnd
from tfpercival.networks.runtime import PREDICT
from tfpercival.priors.coordinates import Coordinates
from tfpercival.priors.cube import UnitCube
from tfpercival.waveforms.roman.network import StoredNetwork

Head = MixtureHead | HistogramHead


class Estimator(keras.Model):
    """Maps float64 data (n, ...) to the state (n, S) of a distribution on the cube.

    Args:
        loss: "log" or "squared".
        peak_finder: Reports the `BestPeak` on behalf of a front end that finds none itself.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        head: Head,
        cube: UnitCube | Coordinates,
        loss: str,
        peak_finder: PeakFinder | None = None,
    ) -> None:
        super().__init__(name="estimator", autocast=False)
        self.front_end = front_end
        self.head = head
        self.cube = cube
        self.loss_kind = loss
        self.peak_finder = peak_finder
        self.built = True

    @property
    def columns(self) -> tuple[str, ...]:
        """What the loss needs to know of each example: its parameters, and any weight."""
        return (*self.cube.parameters, *self.front_end.extra_columns)

    def make_weights(self, examples: Examples) -> "Estimator":
        """Call every layer once, which makes its weights."""
        few = examples.take(slice(2))
        self.losses_of(tf.constant(few.inputs), tf.constant(few.theta(self.columns)), False)
        return self

    def call(self, data: Tensor, training: bool = False) -> Tensor:
        return self.head.state(self.front_end.summarize(data, training))

    def state_and_statistics(self, data: Tensor) -> tuple[Tensor, Tensor]:
        """The state of each posterior, and the statistics (n, C) behind its warnings."""
        summary = self.front_end.summarize(data, False)
        state = self.head.state(summary)
        if self.peak_finder is None:
            return state, summary.statistics
        return state, self.peak_finder.find(data).statistics

    def log_prob(self, state: Tensor, theta: Tensor) -> Tensor:
        """Log density (k, n) in physical units at float64 `theta` (k, n, D)."""
        x, log_jacobian = self.cube.from_parameters(theta)
        density = self.head.distribution(state).log_prob(tf.cast(x, tf.float32))
        return tf.cast(density, tf.float64) + log_jacobian

    def transport(self, state: Tensor, uniform: Tensor) -> Tensor:
        """Draws (k, n, D) in physical units, from uniform deviates (k, n, D + 1)."""
        return self.cube.to_parameters(self.head.transport(state, uniform))

    def moments(self, state: Tensor) -> tuple[Tensor, Tensor]:
        """The mean (n, D) and covariance (n, D, D) in physical units."""
        x, weights = self.head.quadrature(state)
        weights = tf.cast(weights, tf.float64)
        theta = self.cube.to_parameters(x)
        weights = (weights / tf.reduce_sum(weights, -1, keepdims=True))[..., None]
        mean = tf.reduce_sum(weights * theta, 1)
        offsets = theta - mean[:, None]
        return mean, tf.matmul(weights * offsets, offsets, transpose_a=True)

    def losses_of(self, data: Tensor, theta: Tensor, training: bool) -> Tensor:
        """The loss (n,) of each example, for the head's density q on the cube.

        It is -w ln q(x), or for the squared loss (integral of q^2) - 2 q(x). The weight w is 1
        unless the examples come from another population than the prior's.

        Args:
            theta: The `columns` of each example.
        """
        summary = self.front_end.summarize(data, training)
        state = self.head.state(summary)
        size = len(self.cube.parameters)
        x = tf.cast(self.cube.from_parameters(theta[:, :size])[0], tf.float32)
        log_prob = self.head.distribution(state, for_loss=True).log_prob(x[None])[0]
        if self.loss_kind == "squared":
            return self.head.squared_norm(state) - 2 * tf.exp(log_prob)
        return self.front_end.weighted(-log_prob, summary, x, theta[:, size:], training)


def export(
    estimator: Estimator, data_shape: tuple[int, ...], roman: StoredNetwork | None
) -> tf.Module:
    """A module with the functions that `Runtime` calls, and the weights that they read.

    It needs neither this package nor TFP. The names of its attributes are part of the saved
    format.
    """
    module = tf.Module()
    size = len(estimator.cube.parameters)
    module.weights = [variable.value for variable in estimator.variables]
    module.roman = {} if roman is None else roman.saved_variables()
    # A bound method would make the SavedModel keep the whole Keras model, so each is wrapped.
    predict = traced(
        lambda data: estimator.state_and_statistics(data), data=([None, *data_shape], tf.float64)
    )
    setattr(module, PREDICT, predict)
    state_shape, _ = predict.get_concrete_function().output_shapes
    state = ([None, state_shape[-1]], tf.float32)
    module.density = traced(
        lambda state, theta: estimator.log_prob(state, theta),
        state=state,
        theta=([None, None, size], tf.float64),
    )
    module.transport = traced(
        lambda state, uniform: estimator.transport(state, uniform),
        state=state,
        uniform=([None, None, size + 1], tf.float64),
    )
    module.moments = traced(lambda state: estimator.moments(state), state=state)
    return module
