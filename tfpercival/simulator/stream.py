"""A finite set of simulations as a `Stream`."""

from typing import Any

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor, finite_array
from tfpercival.core.errors import InputError
from tfpercival.core.parameters import Examples
from tfpercival.priors.prior import Prior
from tfpercival.training.design import SimulationCount
from tfpercival.training.streams import SimulatorStream, as_simulations, one_batch

_FEWEST_SIMULATIONS = 20
# A small set gives a larger share to validation, until that holds enough examples.
_VALIDATION_SHARE = 0.05
_SMALL_SET_SHARE = 0.15
_ENOUGH_VALIDATION = 1000
_CALL_SIZE = 4096


class FiniteSet:
    """Simulations held in memory. Those that failed are dropped, and the rest split at random.

    Args:
        theta: A column for each parameter that varies in the prior.
        data: A row for each row of `theta`.
    """

    on_host = True

    def __init__(self, prior: Prior, theta: Any, data: Any, seed: int) -> None:
        theta = _checked_parameters(prior, theta)
        data = as_simulations(data, len(theta), "The stored data")
        valid = np.flatnonzero(np.isfinite(data.reshape(len(data), -1)).all(1))
        self.count = SimulationCount(len(theta), len(theta) - len(valid))
        if len(valid) < _FEWEST_SIMULATIONS:
            raise InputError(
                f"Training needs at least {_FEWEST_SIMULATIONS} finite simulations. There are "
                f"{len(theta)}, of which {self.count.invalid_simulations} hold NaN or infinity."
            )
        order = np.random.default_rng([seed, 2]).permutation(valid)
        least = min(_SMALL_SET_SHARE * len(order), _ENOUGH_VALIDATION)
        held = int(max(_VALIDATION_SHARE * len(order), least))
        examples = Examples(data, dict(zip(prior.parameters, theta.T, strict=True)))
        self.training = examples.take(order[held:])
        self.validation = examples.take(order[:held])

    @classmethod
    def simulated(cls, stream: SimulatorStream, count: int, seed: int) -> "FiniteSet":
        """Spend a budget of exactly `count` simulations."""
        parts = []
        for start in range(0, count, _CALL_SIZE):
            pair = tf.constant([seed, start], tf.int64)
            size = min(_CALL_SIZE, count - start)
            parts.append(one_batch(stream, pair, size, stream.prior.parameters))
        data, theta = (np.concatenate(column) for column in zip(*parts, strict=True))
        return cls(stream.prior, theta, data, seed)

    def simulate(self, seed: Tensor, count: int) -> tuple[Tensor, dict[str, Tensor]]:
        names = list(self.training.truths)

        def pick(pair: np.ndarray) -> tuple[FloatArray, FloatArray]:
            rows = np.random.default_rng(pair).integers(len(self.training.inputs), size=count)
            batch = self.training.take(rows)
            return batch.inputs, batch.theta(names)

        data, theta = tf.numpy_function(pick, [seed], [tf.float64] * 2)
        columns = tf.unstack(tf.reshape(theta, [count, len(names)]), axis=-1)
        data = tf.reshape(data, [count, *self.training.inputs.shape[1:]])
        return data, dict(zip(names, columns, strict=True))


def _checked_parameters(prior: Prior, theta: Any) -> FloatArray:
    theta = finite_array(theta, "The stored parameters")
    if theta.ndim != 2 or theta.shape[1] != len(prior.parameters):
        raise InputError(
            f"The stored parameters need shape (n, {len(prior.parameters)}) for "
            f"{', '.join(prior.parameters)}, but have {theta.shape}."
        )
    low, high = np.transpose([prior.bounds(name) for name in prior.parameters])
    # Parameters that were stored in float32 may have been rounded past a bound.
    slack = 2e-7 * np.maximum(abs(low), abs(high))
    outside = (theta < low - slack) | (theta > high + slack)
    if outside.any():
        name = prior.parameters[outside.sum(0).argmax()]
        raise InputError(
            f"{outside.any(1).sum()} stored simulations lie outside the prior, most in {name}."
        )
    return np.asarray(np.clip(theta, low, high))
