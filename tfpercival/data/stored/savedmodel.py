"""Reading and writing TensorFlow's SavedModels, and calling the functions that they hold."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.core.errors import InputError

# Takes arrays, and gives a list with an array for each output.
NumPyFunction = Callable[..., list[np.ndarray]]


def traced(function: Callable[..., Any], **specs: tuple[Sequence[int | None], Any]) -> Any:
    signature = [tf.TensorSpec(shape, dtype, name) for name, (shape, dtype) in specs.items()]
    return tf.function(function, input_signature=signature, autograph=False)


def write_module(module: Any, serving: Mapping[str, Any], folder: Path) -> None:
    """Write a SavedModel, for inference alone."""
    options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
    try:
        tf.saved_model.save(module, str(folder), dict(serving), options)
    except tf.errors.OpError as error:
        cause = error.message.partition(" [Op:")[0].rpartition("; ")[2]
        raise OSError(f"The model could not be written: {cause}") from error


def read_module(folder: Path) -> Any:
    try:
        return tf.saved_model.load(str(folder))
    except (OSError, ValueError, LookupError, RuntimeError, tf.errors.OpError) as error:
        raise InputError(
            f"{folder} cannot be loaded by TensorFlow {tf.__version__}: {error}"
        ) from error


def on_arrays(function: Callable[..., Any]) -> NumPyFunction:
    """A TensorFlow function as one that gives a list of arrays."""
    return lambda *arrays: [_view(tensor) for tensor in tf.nest.flatten(function(*arrays))]


def _view(tensor: Tensor) -> np.ndarray:
    """A tensor's values, without the copy that `numpy()` makes on the host."""
    return np.asarray(memoryview(tensor)) if "CPU" in tensor.backing_device else tensor.numpy()
