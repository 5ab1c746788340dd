"""The signatures through which TensorFlow serves a saved model."""

from typing import Any

import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.data.stored.savedmodel import traced
from tfpercival.networks.runtime import PREDICT, TrainedNetwork

# Moments are taken in pieces of this many signals, which bounds their memory.
_PIECE = 32
# The draws for each row of `sample_batched`. The number is fixed because a server can join only
# requests whose shapes agree. It is part of the saved format.
_DRAWS = 1000


def signatures(network: TrainedNetwork) -> dict[str, Any]:
    """Those that a loaded model came with, unchanged, and new ones for any that it lacks."""
    module = network.module
    size = len(network.parameters)
    graphs = _Graphs(module, size)
    data = ([None, *network.metadata["data_shape"]], tf.float64)
    parameters = ([None, size], tf.float64)
    scalar = ((), tf.int32)
    found = {
        "serving_default": traced(graphs.moments, coefficients=data),
        "log_prob": traced(graphs.log_prob, coefficients=data, parameters=parameters),
        "sample": traced(graphs.sample, coefficients=data, count=scalar, seed=scalar),
        "sample_batched": traced(graphs.sample_batched, coefficients=data, seed=([None], tf.int32)),
    }
    if hasattr(module, "signatures"):
        return found | dict(module.signatures)
    return found | ({} if network.roman is None else network.roman.extra_signatures())


class _Graphs:
    """What each signature computes, for a module whose posterior has `size` parameters."""

    def __init__(self, module: Any, size: int) -> None:
        self._module = module
        self._size = size

    def moments(self, coefficients: Tensor) -> dict[str, Tensor]:
        state = self._state(coefficients)

        def extend(start: Tensor, *done: Tensor) -> list[Tensor]:
            piece = self._module.moments(state[start : start + _PIECE])
            return [start + _PIECE, *(tf.concat(pair, 0) for pair in zip(done, piece, strict=True))]

        shapes = [[self._size], [self._size, self._size]]
        _, mean, covariance = tf.while_loop(
            lambda start, *_: start < tf.shape(state)[0],
            extend,
            [0, *(tf.zeros([0, *shape], tf.float64) for shape in shapes)],
            [tf.TensorShape([]), *(tf.TensorShape([None, *shape]) for shape in shapes)],
            parallel_iterations=1,
        )
        return {"mean": mean, "covariance": covariance}

    def log_prob(self, coefficients: Tensor, parameters: Tensor) -> dict[str, Tensor]:
        state = self._state(coefficients)
        # One signal broadcasts against many rows of parameters.
        theta = tf.reshape(parameters, [-1, tf.shape(state)[0], self._size])
        return {"log_prob": tf.reshape(self._module.density(state, theta), [-1])}

    def sample(self, coefficients: Tensor, count: Tensor, seed: Tensor) -> dict[str, Tensor]:
        shape = [count, tf.shape(coefficients)[0], self._size + 1]
        uniform = tf.random.stateless_uniform(shape, [seed, 0], dtype=tf.float64)
        return {"samples": self._module.transport(self._state(coefficients), uniform)}

    def sample_batched(self, coefficients: Tensor, seed: Tensor) -> dict[str, Tensor]:
        """Draws (n, _DRAWS, D), each row's from its own data and its own seed (n,) alone.

        The rows run one by one, because a matrix product rounds differently for each batch size.
        """
        rows = tf.shape(coefficients)[0]
        one_each = tf.debugging.assert_equal(tf.size(seed), rows, "give one seed for each row")
        with tf.control_dependencies([one_each]):
            samples = tf.map_fn(
                lambda row: self._sample_row(*row),
                (coefficients, seed),
                fn_output_signature=tf.float64,
            )
        return {"samples": tf.ensure_shape(samples, [None, _DRAWS, self._size])}

    def _sample_row(self, row: Tensor, seed: Tensor) -> Tensor:
        """Draws (_DRAWS, D). Bad data give NaN, since an error would fail the whole batch."""
        return tf.cond(
            tf.reduce_all(tf.math.is_finite(row)),
            lambda: self.sample(row[None], _DRAWS, seed)["samples"][:, 0],
            lambda: tf.fill([_DRAWS, self._size], tf.constant(float("nan"), tf.float64)),
        )

    def _state(self, coefficients: Tensor) -> Tensor:
        finite = tf.debugging.check_numerics(coefficients, "coefficients are not finite")
        state, _ = getattr(self._module, PREDICT)(finite)
        return state
