"""A user's simulator as a `Stream`. Any model can be checked against one."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.errors import InputError
from tfpercival.priors.prior import Prior
from tfpercival.training.streams import draw_parameters, split_seed

Simulator: TypeAlias = Callable[[Any, Any], Any]


class SimulatorStream:
    """Calls `simulator(theta, numpy_generator)`, or a `tf.function` of `(theta, seed)`.

    Attributes:
        failure: What the simulator last raised inside TensorFlow, which hides exceptions' types.
    """

    def __init__(self, prior: Prior, simulator: Simulator) -> None:
        if not callable(simulator):
            raise InputError(
                f"simulator must be a callable of (theta, generator), not {simulator!r}."
            )
        self.prior = prior
        self.on_host = not isinstance(simulator, tf.types.experimental.PolymorphicFunction)
        self.failure: Exception | None = None
        self._simulator = simulator
        # The shape of one simulation is known after the first call.
        self._shape: tuple[int, ...] | None = None

    def _call_numpy(self, theta: FloatArray, seed: np.ndarray) -> FloatArray:
        try:
            result = self._simulator(np.array(theta), np.random.default_rng(seed))
            data = as_simulations(result, len(theta), "The simulator's output")
            if self._shape not in (None, data.shape[1:]):
                raise InputError(
                    f"The simulator's output changed shape from {self._shape} to {data.shape[1:]}."
                )
        except Exception as error:
            self.failure = error
            raise
        return data

    def simulate(self, seed: Tensor, count: int) -> tuple[Tensor, dict[str, Tensor]]:
        parameter_seed, noise_seed = split_seed(seed, 2)
        truths = draw_parameters(self.prior, parameter_seed, count)
        theta = tf.stack([truths[name] for name in self.prior.parameters], -1)
        if not self.on_host:
            data = self._simulator(theta, noise_seed)
            if tf.executing_eagerly():
                data = as_simulations(data, count, "The simulator's output")
            data = tf.cast(data, tf.float64)
        elif tf.executing_eagerly():
            data = tf.constant(self._call_numpy(theta.numpy(), noise_seed.numpy()))
        else:
            data = tf.numpy_function(self._call_numpy, [theta, noise_seed], tf.float64)
        self._shape = self._shape or tuple(data.shape[1:])
        return tf.reshape(data, [count, *self._shape]), truths


def as_simulations(values: Any, count: int, name: str) -> FloatArray:
    """Real float64 data of shape (count, ...), with at least one axis after the first."""
    try:
        data = np.asarray(values)
        if np.iscomplexobj(data):
            raise ValueError("it is complex, so stack its real and imaginary parts")
        data = data.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from error
    if data.shape[:1] != (count,) or data.size == 0:
        raise InputError(
            f"{name} needs shape ({count}, ...), one row for each row of theta, but has "
            f"{data.shape}."
        )
    return data[:, None] if data.ndim == 1 else data
