"""The exceptions that the package raises, and the limits past which it refuses input at once."""

import importlib.util
from types import ModuleType

# The most samples that are held at once: twice a 4096 s file at 16 kHz.
MOST_SAMPLES = 2**27
# In seconds: about 32 years, which is three times the longest life foreseen for LISA.
LONGEST_DURATION = 1e9
LARGEST_FILE = 2**35  # In bytes.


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


def check_size(name: object, samples: int) -> None:
    if samples > MOST_SAMPLES:
        raise InputError(
            f"{name} holds {samples} numbers, and the limit is {MOST_SAMPLES}. Give the time when "
            "reading it, or cut it."
        )


def check_duration(name: object, seconds: float) -> None:
    if seconds > LONGEST_DURATION:
        raise InputError(
            f"{name} lasts {seconds:.3g} s, and the limit is {LONGEST_DURATION:.0e} s. Check that "
            "its times are in seconds, or cut it."
        )
