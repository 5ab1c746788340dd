"""NumPy's `.npy` and `.npz` files as tables. Pickles in them are never run."""

import math
import struct
import zipfile
from collections.abc import Mapping
from typing import IO, NamedTuple

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.core.limits import check_size
from tfpercival.io.columns import Columns
from tfpercival.io.files import PathLike

_MOST_COLUMNS = 16  # A matrix that is larger both ways is not a table of series.
_BYTES_PER_NUMBER = 16  # An item wider than a complex number counts as several.
_LEAST_MAPPED = 2**24  # Bytes. A smaller member is read whole, which also tests its checksum.
# A zip member's own header, of which only the lengths of the two fields that follow are needed.
_LOCAL_HEADER = struct.Struct("<26xHH")


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype


def read_arrays(path: PathLike, kind: str) -> dict[str, np.ndarray]:
    """Give the arrays in a file, by name. An unnamed array has the name "".

    Large arrays that are not compressed stay on the disk, so that only what is used is read.
    """
    if kind == "npy":
        return {"": np.load(path, mmap_mode="r", allow_pickle=False)}
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        check_size(path, sum(_numbers_to_unpack(member, archive, path) for member in members))
        arrays = {m.filename.removesuffix(".npy"): _array(m, archive, path) for m in members}
    return {"": arrays["arr_0"]} if list(arrays) == ["arr_0"] else arrays


def _numbers_to_unpack(member: zipfile.ZipInfo, archive: zipfile.ZipFile, path: PathLike) -> int:
    """Count the numbers in an archive's member from its header, unless it stays on the disk."""
    if not member.filename.endswith(".npy"):
        raise InputError(
            f"{path} is a zip archive or a spreadsheet, not a NumPy file. Save the table as CSV."
        )
    with archive.open(member) as file:
        shape, _, dtype = _read_header(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects, which are never run. Save plain arrays.")
    numbers = math.prod(shape) * math.ceil(dtype.itemsize / _BYTES_PER_NUMBER)
    return 0 if _is_mapped(member) else numbers


def _array(member: zipfile.ZipInfo, archive: zipfile.ZipFile, path: PathLike) -> np.ndarray:
    if not _is_mapped(member):
        with archive.open(member) as packed:
            return np.lib.format.read_array(packed, allow_pickle=False)
    with open(path, "rb") as file:
        file.seek(member.header_offset)
        file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), 1)
        shape, fortran_order, dtype = _read_header(file)
        return np.memmap(path, dtype, "r", file.tell(), shape, "F" if fortran_order else "C")


def _is_mapped(member: zipfile.ZipInfo) -> bool:
    return member.compress_type == zipfile.ZIP_STORED and member.file_size >= _LEAST_MAPPED


def _read_header(file: IO[bytes]) -> _Header:
    if np.lib.format.read_magic(file) == (1, 0):
        return _Header(*np.lib.format.read_array_header_1_0(file))
    return _Header(*np.lib.format.read_array_header_2_0(file))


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
