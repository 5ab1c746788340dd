"""A trained network as TensorFlow functions that need neither this package nor TFP."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from tfpercival.arrays import Tensor
from tfpercival.errors import InputError

# Signatures work through a batch in pieces of this many signals, which bounds their memory.
_PIECE = 32


def _traced(function: Callable[..., Any], **specs: tuple[list[int | None], Any]) -> Any:
    signature = [tf.TensorSpec(shape, dtype, name) for name, (shape, dtype) in specs.items()]
    return tf.function(function, input_signature=signature, autograph=False)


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
    module.condition = _traced(
        lambda data: estimator.condition(data), data=([None, *data_shape], tf.float64)
    )
    state = ([None, module.condition.get_concrete_function().output_shapes[0][1]], tf.float32)
    module.density = _traced(
        lambda state, theta: estimator.log_prob(state, theta),
        state=state,
        theta=([None, None, size], tf.float64),
    )
    module.transport = _traced(
        lambda state, uniform: estimator.transport(state, uniform),
        state=state,
        uniform=([None, None, size + 1], tf.float64),
    )
    module.moments = _traced(lambda state: estimator.moments(state), state=state)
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
        "serving_default": _traced(moments, coefficients=data),
        "log_prob": _traced(log_prob, coefficients=data, parameters=([None, size], tf.float64)),
        "sample": _traced(sample, coefficients=data, count=([], tf.int32), seed=([], tf.int32)),
    }
    return found | ({} if roman is None else {"project": _project_signature(roman)})


def _project_signature(roman: Any) -> Any:
    return _traced(
        lambda strain: {"coefficients": roman.project_grid(strain)},
        strain=([None, len(roman.frequencies), 2], tf.float64),
    )


def export_roman(roman: Any) -> tuple[tf.Module, dict[str, Any]]:
    """A ROMAN alone as a module, with its signatures."""
    module = tf.Module()
    module.roman = {name: variable.value for name, variable in roman.state.items()}
    serve = _traced(
        lambda parameters: {"coefficients": roman.call(parameters)},
        parameters=([None, len(roman.parameters)], tf.float64),
    )
    return module, {"serving_default": serve} | (
        {"project": _project_signature(roman)} if "basis" in roman.state else {}
    )


def write_module(module: Any, serving: Mapping[str, Any], folder: Path) -> None:
    """Write a SavedModel, for inference alone."""
    options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
    try:
        tf.saved_model.save(module, str(folder), dict(serving), options)
    except tf.errors.OpError as error:
        raise OSError(f"The model could not be written: {error.message}") from error


def read_module(folder: Path) -> Any:
    """Load a SavedModel."""
    try:
        return tf.saved_model.load(str(folder))
    except (OSError, ValueError, KeyError, RuntimeError, tf.errors.OpError) as error:
        raise InputError(
            f"{folder} cannot be loaded by TensorFlow {tf.__version__}: {error}"
        ) from error


def read_roman_arrays(folder: Path) -> dict[str, np.ndarray]:
    """ROMAN's arrays, read from a model's variables without loading its functions."""
    reader = tf.train.load_checkpoint(str(folder / "variables" / "variables"))
    keys = [key for key in reader.get_variable_to_shape_map() if key.startswith("roman/")]
    return {key.split("/")[1]: reader.get_tensor(key) for key in sorted(keys)}
