"""A user's simulator as a source, and finite sets of simulations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor, finite_array
from tfpercival.core.errors import InputError
from tfpercival.priors.prior import Prior
from tfpercival.training.streams import draw_parameters, split_seed

Simulator = Callable[[Any, Any], Any]

_FEWEST_SIMULATIONS = 20
_VALIDATION_SHARE = 0.05
_CALL_SIZE = 4096


class SimulatorSource:
    """Calls `simulator(theta, numpy_generator)`, or a `tf.function` of `(theta, seed)`.

    Attributes:
        shape: The shape of one simulation, known after the first call.
        failure: What the simulator last raised inside TensorFlow, which hides exceptions' types.
    """

    def __init__(self, prior: Prior, simulator: Simulator) -> None:
        if not callable(simulator):
            raise InputError(
                f"simulator must be a callable of (theta, generator), not {simulator!r}."
            )
        self.prior, self._simulator = prior, simulator
        self.on_host = not isinstance(simulator, tf.types.experimental.PolymorphicFunction)
        self.shape: tuple[int, ...] | None = None
        self.failure: Exception | None = None

    def _call_numpy(self, theta: FloatArray, seed: np.ndarray) -> FloatArray:
        try:
            result = self._simulator(np.array(theta), np.random.default_rng(seed))
            data = _as_data(result, len(theta), "The simulator's output")
            if self.shape not in (None, data.shape[1:]):
                raise InputError(
                    f"The simulator's output changed shape from {self.shape} to {data.shape[1:]}."
                )
        except Exception as error:
            self.failure = error
            raise
        return data

    def simulate(self, seed: Tensor, count: int) -> tuple[Tensor, dict[str, Tensor]]:
        parameter_seed, noise_seed = split_seed(seed, 2)
        values = draw_parameters(self.prior, parameter_seed, count)
        theta = tf.stack([values[name] for name in self.prior.parameters], -1)
        if not self.on_host:
            data = self._simulator(theta, noise_seed)
            if tf.executing_eagerly():
                data = _as_data(data, count, "The simulator's output")
            data = tf.cast(data, tf.float64)
        elif tf.executing_eagerly():
            data = tf.constant(self._call_numpy(theta.numpy(), noise_seed.numpy()))
        else:
            data = tf.numpy_function(self._call_numpy, [theta, noise_seed], tf.float64)
        self.shape = self.shape or tuple(data.shape[1:])
        return tf.reshape(data, [count, *self.shape]), values


@dataclass(frozen=True, eq=False)
class FiniteSet:
    """Simulations held in memory, split for training and validation.

    Attributes:
        data, theta: The training examples; `theta` has a column for each varying parameter.
        validation: Held-out data and parameters.
        total: How many simulations there were.
        invalid: How many of them held NaN or infinity, and were dropped.
    """

    names: tuple[str, ...]
    data: FloatArray
    theta: FloatArray
    validation: tuple[FloatArray, FloatArray]
    total: int
    invalid: int
    on_host = True

    @classmethod
    def of(cls, prior: Prior, theta: Any, data: Any, seed: int) -> "FiniteSet":
        """Check stored arrays, drop failed simulations and split the rest at random."""
        theta = finite_array(theta, "The stored parameters")
        if theta.ndim != 2 or theta.shape[1] != len(prior.parameters):
            raise InputError(
                f"The stored parameters need shape (n, {len(prior.parameters)}) for "
                f"{', '.join(prior.parameters)}, but have {theta.shape}."
            )
        data = _as_data(data, len(theta), "The stored data")
        low, high = np.transpose([prior.bounds(name) for name in prior.parameters])
        # Parameters that were stored in float32 may have been rounded past a bound.
        slack = 2e-7 * np.maximum(abs(low), abs(high))
        outside = (theta < low - slack) | (theta > high + slack)
        if outside.any():
            name = prior.parameters[outside.sum(0).argmax()]
            raise InputError(
                f"{outside.any(1).sum()} stored simulations lie outside the prior, most in {name}."
            )
        valid = np.flatnonzero(np.isfinite(data.reshape(len(data), -1)).all(1))
        if len(valid) < _FEWEST_SIMULATIONS:
            raise InputError(
                f"Training needs at least {_FEWEST_SIMULATIONS} finite simulations. There are "
                f"{len(theta)}, of which {len(theta) - len(valid)} hold NaN or infinity."
            )
        order = np.random.default_rng([seed, 2]).permutation(valid)
        held = int(max(_VALIDATION_SHARE * len(order), min(0.15 * len(order), 1000)))
        theta = np.clip(theta, low, high)
        return cls(
            prior.parameters, data[order[held:]], theta[order[held:]],
            (data[order[:held]], theta[order[:held]]), len(theta), len(theta) - len(valid),
        )  # fmt: skip

    @classmethod
    def simulated(cls, source: SimulatorSource, count: int, seed: int) -> "FiniteSet":
        """Spend a budget of exactly `count` simulations."""
        parts = [
            source.simulate(tf.constant([seed, start], tf.int64), min(_CALL_SIZE, count - start))
            for start in range(0, count, _CALL_SIZE)
        ]
        theta = [
            np.stack([values[name] for name in source.prior.parameters], -1) for _, values in parts
        ]
        return cls.of(
            source.prior, np.concatenate(theta), np.concatenate([data for data, _ in parts]), seed
        )

    def _pick(self, seed: np.ndarray, count: int) -> tuple[FloatArray, FloatArray]:
        chosen = np.random.default_rng(seed).integers(len(self.data), size=count)
        return self.data[chosen], self.theta[chosen]

    def simulate(self, seed: Tensor, count: int) -> tuple[Tensor, dict[str, Tensor]]:
        data, theta = tf.numpy_function(
            lambda pair: self._pick(pair, count), [seed], [tf.float64] * 2
        )
        columns = tf.unstack(tf.reshape(theta, [count, len(self.names)]), axis=-1)
        return tf.reshape(data, [count, *self.data.shape[1:]]), dict(
            zip(self.names, columns, strict=True)
        )


def _as_data(values: Any, count: int, name: str) -> FloatArray:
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
