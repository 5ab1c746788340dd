"""Writing and reading TensorFlow's SavedModels."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import tensorflow as tf

from tfpercival.core.errors import InputError


def traced(function: Callable[..., Any], **specs: tuple[Sequence[int | None], Any]) -> Any:
    signature = [tf.TensorSpec(shape, dtype, name) for name, (shape, dtype) in specs.items()]
    return tf.function(function, input_signature=signature, autograph=False)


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
