"""NumPy's `.npy` and `.npz` files as tables. Pickles in them are never run."""

import math
import zipfile
from collections.abc import Mapping

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.io.columns import Columns
from tfpercival.io.files import PathLike, check_size

_MOST_COLUMNS = 16


def read_arrays(path: PathLike, kind: str) -> dict[str, np.ndarray]:
    """The arrays in a file, by name. An unnamed array has the name ""."""
    if kind == "npy":
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        check_size(path, array.size)
        return {"": np.array(array)}
    with zipfile.ZipFile(path) as archive:
        total = 0
        for member in archive.namelist():
            if not member.endswith(".npy"):
                raise InputError(
                    f"{path} is a zip archive or a spreadsheet, not a NumPy file. Save the table "
                    "as CSV."
                )
            with archive.open(member) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                shape, _, dtype = (
                    np.lib.format.read_array_header_1_0
                    if old
                    else np.lib.format.read_array_header_2_0
                )(file)
                total += math.prod(shape) * -(-dtype.itemsize // 16)
        check_size(path, total)
    with np.load(path, allow_pickle=False) as arrays:
        return {
            "" if len(arrays) == 1 and name == "arr_0" else name: arrays[name] for name in arrays
        }


def as_table(arrays: Mapping[str, np.ndarray], name: str) -> Columns:
    """Columns from named series, from a record array, or from the shorter axis of a matrix."""
    series = {key: array for key, array in arrays.items() if array.size > 1}
    titles, columns = list(series), list(series.values())
    if len(columns) == 1 and (only := columns[0]).dtype.names:
        titles, columns = list(only.dtype.names), [only[field] for field in only.dtype.names]
    elif len(columns) == 1 and only.ndim == 2 and min(only.shape) <= _MOST_COLUMNS:
        columns = list(only if only.shape[0] < only.shape[1] else only.T)
        titles = [""] * len(columns)
    if not columns or any(
        c.ndim != 1 or c.shape != columns[0].shape or c.dtype.kind not in "fiuc" for c in columns
    ):
        found = ", ".join(
            f"{key} {array.dtype} {array.shape}".strip() for key, array in arrays.items()
        )
        raise InputError(
            f"{name} must hold numeric series of one length, but holds: {found or 'nothing'}."
        )
    return Columns(name, titles, lambda index: columns[index])
