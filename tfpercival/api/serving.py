"""The signatures through which TensorFlow serves a saved model."""

from typing import Any

import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.io.savedmodel import traced
from tfpercival.networks.runtime import PREDICT, TrainedNetwork

# Signatures work through a batch in pieces of this many signals, which bounds their memory.
_PIECE = 32


def signatures(network: TrainedNetwork) -> dict[str, Any]:
    """Those that a loaded model came with, or new ones."""
    module = network.module
    if hasattr(module, "signatures"):
        return dict(module.signatures)
    data = ([None, *network.metadata["data_shape"]], tf.float64)
    size = len(network.parameters)

    def state_of(coefficients: Tensor) -> Tensor:
        finite = tf.debugging.check_numerics(coefficients, "coefficients are not finite")
        state, _ = getattr(module, PREDICT)(finite)
        return state

    def moments(coefficients: Tensor) -> dict[str, Tensor]:
        state = state_of(coefficients)

        def extend(start: Tensor, *done: Tensor) -> list[Tensor]:
            piece = module.moments(state[start : start + _PIECE])
            return [start + _PIECE, *(tf.concat(pair, 0) for pair in zip(done, piece, strict=True))]

        shapes = [[size], [size, size]]
        _, mean, covariance = tf.while_loop(
            lambda start, *_: start < tf.shape(state)[0],
            extend,
            [0, *(tf.zeros([0, *shape], tf.float64) for shape in shapes)],
            [tf.TensorShape([]), *(tf.TensorShape([None, *shape]) for shape in shapes)],
            parallel_iterations=1,
        )
        return {"mean": mean, "covariance": covariance}

    def log_prob(coefficients: Tensor, parameters: Tensor) -> dict[str, Tensor]:
        state = state_of(coefficients)
        # One signal broadcasts against many rows of parameters.
        theta = tf.reshape(parameters, [-1, tf.shape(state)[0], size])
        return {"log_prob": tf.reshape(module.density(state, theta), [-1])}

    def sample(coefficients: Tensor, count: Tensor, seed: Tensor) -> dict[str, Tensor]:
        shape = [count, tf.shape(coefficients)[0], size + 1]
        uniform = tf.random.stateless_uniform(shape, [seed, 0], dtype=tf.float64)
        return {"samples": module.transport(state_of(coefficients), uniform)}

    found = {
        "serving_default": traced(moments, coefficients=data),
        "log_prob": traced(log_prob, coefficients=data, parameters=([None, size], tf.float64)),
        "sample": traced(sample, coefficients=data, count=([], tf.int32), seed=([], tf.int32)),
    }
    return found | ({} if network.roman is None else network.roman.extra_signatures())
