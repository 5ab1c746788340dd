"""Runs a command, and turns failures into one message and a status."""

import importlib
import sys
from collections.abc import Sequence

from tfpercival.cli.arguments import parse
from tfpercival.cli.screen import messages_shown, native_output_hidden
from tfpercival.core.errors import InputError, MissingExtraError, TrainingError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. The status is 2 for bad input, and 1 for any other failure."""
    options = parse(sys.argv[1:] if arguments is None else arguments)
    from tfpercival.core.parallel import limited_threads  # Help does not need its libraries.

    try:
        command = importlib.import_module(f"tfpercival.cli.{options.command}")
        with native_output_hidden(), messages_shown(), limited_threads(options.threads):
            return int(command.run(options) or 0)
    except BrokenPipeError:
        return 1
    except (InputError, MissingExtraError, TrainingError, OSError) as error:
        print(f"tfpercival: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError | MissingExtraError) else 1
    except KeyboardInterrupt:
        print("tfpercival: interrupted", file=sys.stderr)
        return 130
