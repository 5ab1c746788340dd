"""NumPy's `.npy` and `.npz` files as tables. Pickles in them are never run."""

from collections.abc import Mapping

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.data.columns import Columns
from tfpercival.data.files import PathLike

_MOST_COLUMNS = 16  # A matrix that is larger both ways is not a table of series.
_MOST_GIGABYTES = 2  # An archive is unpacked whole.


def read_arrays(path: PathLike, kind: str) -> dict[str, np.ndarray]:
    """Give the arrays in a file, by name. An unnamed array has the name ""."""
    if kind == "npy":
        return {"": np.load(path, mmap_mode="r", allow_pickle=False)}
    with np.load(path, allow_pickle=False) as archive:
        members = archive.zip.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise InputError(
                f"{path} is a zip archive or a spreadsheet, not a NumPy file. Save it as CSV."
            )
        if sum(member.file_size for member in members) > _MOST_GIGABYTES * 2**30:
            raise InputError(f"{path} is over the limit of {_MOST_GIGABYTES} GB. Save it as HDF5.")
        arrays = dict(archive)
    return {"": arrays["arr_0"]} if list(arrays) == ["arr_0"] else arrays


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
