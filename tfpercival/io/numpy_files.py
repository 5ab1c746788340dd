"""NumPy's `.npy` and `.npz` files as tables. Pickles in them are never run."""

import math
import zipfile
from collections.abc import Mapping

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.io.columns import Columns
from tfpercival.io.files import PathLike, check_size

_MOST_COLUMNS = 16  # A matrix that is larger both ways is not a table of series.
_BYTES_PER_NUMBER = 16  # An item wider than a complex number counts as several.


def read_arrays(path: PathLike, kind: str) -> dict[str, np.ndarray]:
    """Read the arrays in a file, by name. An unnamed array has the name ""."""
    if kind == "npy":
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        check_size(path, array.size)
        return {"": np.array(array)}
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(_size_of(name, archive, path) for name in archive.namelist()))
    with np.load(path, allow_pickle=False) as arrays:
        return {"": arrays["arr_0"]} if list(arrays) == ["arr_0"] else dict(arrays)


def _size_of(member: str, archive: zipfile.ZipFile, path: PathLike) -> int:
    """Count the numbers in an archive's member from its header, without unpacking it."""
    if not member.endswith(".npy"):
        raise InputError(
            f"{path} is a zip archive or a spreadsheet, not a NumPy file. Save the table as CSV."
        )
    with archive.open(member) as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return math.prod(shape) * math.ceil(dtype.itemsize / _BYTES_PER_NUMBER)


def as_table(arrays: Mapping[str, np.ndarray], name: str) -> Columns:
    """Make columns of named series, of a record array, or of the shorter axis of a matrix."""
    titles = [key for key, array in arrays.items() if array.size > 1]
    columns = [arrays[title] for title in titles]
    if len(columns) == 1:
        (only,) = columns
        if only.dtype.names:
            titles = list(only.dtype.names)
            columns = [only[title] for title in titles]
        elif only.ndim == 2 and min(only.shape) <= _MOST_COLUMNS:
            columns = list(only if len(only) < len(only.T) else only.T)
            titles = [""] * len(columns)
    are_series = all(column.ndim == 1 and column.dtype.kind in "fiuc" for column in columns)
    if not are_series or len({column.shape for column in columns}) != 1:
        found = ", ".join(f"{key} {a.dtype} {a.shape}".strip() for key, a in arrays.items())
        raise InputError(
            f"{name} must hold numeric series of one length, but holds: {found or 'nothing'}."
        )
    return Columns(name, titles, lambda index: columns[index])
