"""Writing TensorFlow's SavedModels, and calling the functions that they hold."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor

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


class Graphs(Protocol):
    """The functions and the variables of a module, by the names of its attributes."""

    @property
    def module(self) -> Any:
        """The `tf.Module` itself, which may take seconds to restore."""

    def has(self, name: str) -> bool: ...

    def array(self, name: str) -> np.ndarray:
        """The value of a variable."""

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        """The values of a dictionary of variables."""

    def function(self, name: str) -> NumPyFunction: ...

    def warm_up(self, *names: str) -> None:
        """Let another core make these functions' first calls, which can take seconds each."""


class LiveGraphs:
    """The `Graphs` of a module that this process has made."""

    def __init__(self, module: Any) -> None:
        self.module = module

    def has(self, name: str) -> bool:
        return hasattr(self.module, name)

    def array(self, name: str) -> np.ndarray:
        return np.asarray(getattr(self.module, name).numpy())

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        return {key: variable.numpy() for key, variable in getattr(self.module, name).items()}

    def function(self, name: str) -> NumPyFunction:
        return on_arrays(getattr(self.module, name))

    def warm_up(self, *names: str) -> None:
        """Nothing would be gained, beside the time that training took."""


def on_arrays(function: Callable[..., Any]) -> NumPyFunction:
    """A TensorFlow function as one that gives a list of arrays."""
    return lambda *arrays: [_view(tensor) for tensor in tf.nest.flatten(function(*arrays))]


def _view(tensor: Tensor) -> np.ndarray:
    """A tensor's values, without the copy that `numpy()` makes on the host."""
    return np.asarray(memoryview(tensor)) if "CPU" in tensor.backing_device else tensor.numpy()
