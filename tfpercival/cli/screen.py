"""What reaches the screen while a command runs."""

import contextlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator

from tfpercival.core.warnings import PosteriorWarning


@contextlib.contextmanager
def native_output_hidden() -> Iterator[None]:
    """Hide what C++ libraries write to standard error, while Python's own stream still shows.

    TensorFlow logs some lines before it reads its own settings, so no variable can silence it.
    """
    if sys.stderr is not sys.__stderr__ or os.environ.get("TF_CPP_MIN_LOG_LEVEL") == "0":
        yield
        return
    with (
        open(os.dup(2), "w", buffering=1, errors="backslashreplace") as screen,
        open(os.devnull, "w") as nowhere,
    ):
        os.dup2(nowhere.fileno(), 2)
        try:
            with contextlib.redirect_stderr(screen):
                yield
        finally:
            os.dup2(screen.fileno(), 2)


@contextlib.contextmanager
def messages_shown() -> Iterator[None]:
    """Show the package's log. Commands print a posterior's warnings themselves."""
    logger = logging.getLogger("tfpercival")
    handler = logging.StreamHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        with libraries_hushed():
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = True


@contextlib.contextmanager
def libraries_hushed() -> Iterator[None]:
    """Hide the Python warnings and the log lines that a user of a command can do nothing about."""
    for name in ("tensorflow", "absl"):
        logging.getLogger(name).addFilter(_is_error)
    with warnings.catch_warnings():
        for category in (DeprecationWarning, FutureWarning, PosteriorWarning):
            warnings.simplefilter("ignore", category)
        yield


def _is_error(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR
