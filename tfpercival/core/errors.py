"""The exceptions that the package raises, and late imports of optional extras."""

import importlib.util
from types import ModuleType


class InputError(ValueError):
    """A prior, a setting, a file or an array cannot be used. The message names the cause."""


class TimeOutsideError(InputError):
    """The data do not cover the time that was given."""


class TrainingError(RuntimeError):
    """Training failed, and no model was made."""


class WriteError(OSError):
    """A file could not be written, as on a full disk. Any earlier file of its name is whole."""

    def __str__(self) -> str:
        return f"{self.filename} could not be written: {self.strerror}."


class MissingExtraError(ImportError):
    """An optional dependency is needed. The message names the extra that provides it."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which the '{extra}' extra provides. "
            f'In a checkout of tfpercival, run: pip install ".[{extra}]"'
        ) from error
