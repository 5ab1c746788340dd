"""Writing a file in one step, so that a failure leaves the earlier one."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tfpercival.core.errors import InputError
from tfpercival.io.files import PathLike


def check_file_destination(path: PathLike) -> Path:
    """Refuse a path at which no ordinary file can be written."""
    target = Path(path).resolve()
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise InputError(
            f"{path} cannot be written: it is not an ordinary file, or its folder does not exist."
        )
    return target


@contextmanager
def atomic_file(path: PathLike) -> Iterator[Path]:
    """Give a path to write to, which replaces `path` only if the block ends without an error."""
    target = check_file_destination(path)
    with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as staging:
        partial = Path(staging) / target.name
        yield partial
        flush_to_disk(partial)
        partial.replace(target)


def flush_to_disk(path: Path) -> None:
    """Wait until a file is on the disk, so that a crash after its renaming cannot empty it."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())
