"""A trained network as TensorFlow functions that need neither this package nor TFP."""

from typing import Any

import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.io.savedmodel import traced
from tfpercival.waveforms.roman.storage import project_signature

# Signatures work through a batch in pieces of this many signals, which bounds their memory.
_PIECE = 32


def export(estimator: Any, data_shape: tuple[int, ...], roman: Any = None) -> tf.Module:
    """A module with the functions that `Runtime` calls, and the weights that they read.

    Args:
        estimator: A trained `Estimator`.
        data_shape: The shape of one signal's data.
        roman: The `Roman` to store beside it, if there is one.
    """
    module = tf.Module()
    size = len(estimator.space.parameters)
    module.weights = [variable.value for variable in estimator.variables]
    module.roman = {} if roman is None else {k: v.value for k, v in roman.state.items()}
    module.condition = traced(
        lambda data: estimator.condition(data), data=([None, *data_shape], tf.float64)
    )
    state = ([None, module.condition.get_concrete_function().output_shapes[0][1]], tf.float32)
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


def signatures(module: Any, roman: Any = None) -> dict[str, Any]:
    """The serving signatures of an exported module."""
    data_spec = module.condition.input_signature[0]
    data = (data_spec.shape.as_list(), tf.float64)
    size = module.density.input_signature[1].shape[-1]

    def state_of(coefficients: Tensor) -> Tensor:
        return module.condition(
            tf.debugging.check_numerics(coefficients, "coefficients are not finite")
        )[0]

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
        return {
            "log_prob": tf.reshape(
                module.density(state, tf.reshape(parameters, [-1, tf.shape(state)[0], size])), [-1]
            )
        }

    def sample(coefficients: Tensor, count: Tensor, seed: Tensor) -> dict[str, Tensor]:
        shape = [count, tf.shape(coefficients)[0], size + 1]
        uniform = tf.random.stateless_uniform(shape, [seed, 0], dtype=tf.float64)
        return {"samples": module.transport(state_of(coefficients), uniform)}

    found = {
        "serving_default": traced(moments, coefficients=data),
        "log_prob": traced(log_prob, coefficients=data, parameters=([None, size], tf.float64)),
        "sample": traced(sample, coefficients=data, count=([], tf.int32), seed=([], tf.int32)),
    }
    return found | ({} if roman is None else {"project": project_signature(roman)})
