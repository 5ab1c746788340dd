"""Telling what a user's file is and why it cannot be read, and writing one in one step."""

import csv
import errno
import io
import os
import tempfile
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import h5py

from tfpercival.core.errors import LARGEST_FILE, InputError, WriteError

PathLike = str | os.PathLike[str]

_MAGIC = {b"\x89HDF\r\n\x1a\n": "hdf5", b"IGWD": "gwf", b"\x93NUMPY": "npy", b"PK\x03\x04": "npz"}
# What h5py, LAL and NumPy raise on a damaged file, and what gzip, zip, .npy and CSV add.
_BAD_DATA = (OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, OverflowError)
_BAD_WRAPPING = (
    zlib.error,
    zipfile.BadZipFile,
    SyntaxError,
    tokenize.TokenError,
    csv.Error,
    MemoryError,
)

_FORMULA_STARTS = ("=", "+", "-", "@")


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an error that names the file."""
    try:
        yield
    except InputError as error:
        named = error if str(path) in str(error) else InputError(f"{path}: {error}")
        raise named from None
    except _BAD_DATA + _BAD_WRAPPING as error:
        cause = " ".join(str(getattr(error, "strerror", None) or error).split())[:200]
        raise InputError(
            f"{path} cannot be read, and may be cut off or damaged: {cause}."
        ) from error


def kind_of(path: PathLike) -> str:
    """Tell a file's format (hdf5, gwf, npy, npz or text) by its content and not its name."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    if not Path(path).is_file():
        fault = "is not an ordinary file" if Path(path).exists() else "does not exist"
        raise InputError(f"{path} {fault}.")
    if (size := Path(path).stat().st_size) > LARGEST_FILE:
        raise InputError(
            f"{path} has {size / 2**30:.0f} GB, and the limit is {LARGEST_FILE // 2**30} GB. "
            "Cut it."
        )
    with open(path, "rb") as file:
        start = file.read(8)
    if not start:
        raise InputError(f"{path} is empty.")
    return next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), "text")


def check_file_destination(path: PathLike) -> Path:
    """Refuse a path at which no ordinary file can be written."""
    target = Path(path).resolve()
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise InputError(
            f"{path} cannot be written: it is not an ordinary file, or its folder does not exist."
        )
    return target


def check_writable(path: PathLike) -> None:
    """Try the place of a file or folder that is still to be computed. Nothing is left there."""
    target = Path(path).resolve()
    with _making(path):
        _staging(next(each for each in (target, *target.parents) if each.parent.exists())).cleanup()


def make_folder(path: PathLike) -> Path:
    with _making(path):
        Path(path).mkdir(parents=True, exist_ok=True)
    return Path(path)


@contextmanager
def _making(path: PathLike) -> Iterator[None]:
    """A place that takes no files is bad input, unless the cause is a full disk."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise WriteError(error.errno, error.strerror, str(path)) from error
        raise InputError(f"{path} cannot be written: {error.strerror}.") from error


def _staging(target: Path) -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent)


@contextmanager
def atomic_file(path: PathLike) -> Iterator[Path]:
    """Give a path to write to, which replaces `path` only if the block ends without an error."""
    target = check_file_destination(path)
    try:
        with _staging(target) as staging:
            partial = Path(staging) / target.name
            yield partial
            flush_to_disk(partial)
            partial.replace(target)
    except WriteError:  # It is another file's, which the block wrote.
        raise
    except OSError as error:
        raise WriteError(error.errno, error.strerror or str(error), str(path)) from error


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    """An HDF5 file that is put together in memory, because the library crashes on a full disk."""
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        yield file
    path.write_bytes(content.getbuffer())


def flush_to_disk(path: Path) -> None:
    """Wait until a file is on the disk, so that a crash after its renaming cannot empty it."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def write_csv(path: PathLike, rows: Iterable[Sequence[str | float]]) -> None:
    """Numbers keep every digit."""
    with atomic_file(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(_as_text, row) for row in rows)


def _as_text(cell: str | float) -> str | float:
    """A spreadsheet would run a text that begins like a formula, unless an apostrophe leads it."""
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell[:1].isspace()):
        return f"'{cell}"
    return cell
