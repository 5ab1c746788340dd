"""The exceptions and warnings that the package raises, and late imports of optional extras."""

import importlib
import warnings
from collections.abc import Sequence
from types import ModuleType

import numpy as np


class InputError(ValueError):
    """A prior, a setting, a file or an array cannot be used. The message names the cause."""


class NotOfferedError(InputError, AttributeError):
    """This kind of model has no such method, so `hasattr` is false and a call is bad input."""


class TrainingError(RuntimeError):
    """Training failed, and no model was made."""


class PosteriorWarning(UserWarning):
    """A posterior or a model may be wrong. The message says what to do."""


class MissingExtraError(ImportError):
    """An optional dependency is needed. The message names the extra that provides it."""


def announce(messages: Sequence[str]) -> None:
    """Raise each message as a Python warning, attributed to the caller of the public method."""
    for message in messages:
        warnings.warn(message, PosteriorWarning, stacklevel=3)


def flagged(mask: np.ndarray, message: str) -> list[str]:
    """`message` if any signal is flagged, with their count where there are several signals."""
    if not mask.any():
        return []
    if mask.size == 1:
        return [message]
    return [f"{mask.sum()} of {mask.size} signals, first at index {mask.argmax()}: {message}"]


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which the '{extra}' extra provides. "
            f'In a checkout of tfpercival, run: pip install ".[{extra}]"'
        ) from error
