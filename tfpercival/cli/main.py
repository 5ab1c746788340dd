"""Runs a command: keeps the screen clean, and turns failures into one message and a status."""

import contextlib
import importlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

from tfpercival.cli.arguments import parser
from tfpercival.core.errors import InputError, MissingExtraError, TrainingError
from tfpercival.core.warnings import PosteriorWarning


@contextlib.contextmanager
def _native_output_hidden() -> Iterator[None]:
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
def _messages_shown() -> Iterator[None]:
    """Show the package's log. Commands print a posterior's warnings themselves."""
    logger = logging.getLogger("tfpercival")
    handler = logging.StreamHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    for name in ("tensorflow", "absl"):
        logging.getLogger(name).addFilter(lambda record: record.levelno >= logging.ERROR)
    try:
        with warnings.catch_warnings():
            for category in (DeprecationWarning, FutureWarning, PosteriorWarning):
                warnings.simplefilter("ignore", category)
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = True


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. The status is 2 for bad input, and 1 for any other failure."""
    options = parser().parse_args(arguments)
    command = importlib.import_module(f"tfpercival.cli.{options.command}")
    try:
        with _native_output_hidden(), _messages_shown():
            return int(command.run(options) or 0)
    except BrokenPipeError:
        return 1
    except (InputError, MissingExtraError, TrainingError, OSError) as error:
        print(f"tfpercival: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError | MissingExtraError) else 1
    except KeyboardInterrupt:
        print("tfpercival: interrupted", file=sys.stderr)
        return 130
