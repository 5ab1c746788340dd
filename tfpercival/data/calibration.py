"""A detector's calibration envelope, in the LIGO-Virgo-KAGRA collaborations' text format."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray, finite_array
from tfpercival.core.errors import InputError
from tfpercival.data.files import PathLike, kind_of, reading
from tfpercival.data.text import read_table

_LAYOUT = (
    "seven columns: frequency, then magnitude and phase in radians for the median, for -1 sigma "
    "and for +1 sigma"
)
# A cubic spline needs this many rows.
_FEWEST_ROWS = 4
# A median magnitude lies within this factor of 1. Beyond it, the column holds something else.
_LARGEST_ERROR = 2.0


class Envelope(NamedTuple):
    """The factor between recorded and true strain.

    Attributes:
        name: What messages call it.
        frequencies: Rising, in Hz, shape (F,).
        magnitudes, phases: The median, and the curves at -1 and +1 sigma, shape (3, F).
    """

    name: str
    frequencies: FloatArray
    magnitudes: FloatArray
    phases: FloatArray


def read_envelope(path: PathLike) -> Envelope:
    with reading(path):
        table = read_table(path) if kind_of(path) == "text" else None
        if table is None or len(table.titles) != 7:
            raise InputError(f"{path} is not a calibration envelope, which is text with {_LAYOUT}.")
        columns = finite_array([table.real_column(index) for index in range(7)], str(path))
    envelope = Envelope(str(path), columns[0], columns[1::2], columns[2::2])
    if len(envelope.frequencies) < _FEWEST_ROWS or np.any(np.diff(np.r_[0, columns[0]]) <= 0):
        raise InputError(f"{path} needs {_FEWEST_ROWS} or more rows, with rising frequencies.")
    median = np.median(envelope.magnitudes[0])
    if np.any(envelope.magnitudes <= 0) or not 1 / _LARGEST_ERROR < median < _LARGEST_ERROR:
        raise InputError(f"{path} has magnitudes that are not near 1. It needs {_LAYOUT}.")
    if np.median(abs(envelope.phases[2] - envelope.phases[1])) / 2 > 1:
        raise InputError(f"{path} has phase errors of over a radian. Convert them from degrees.")
    return envelope


def check_corrections(words: Iterable[str | None]) -> None:
    for word in words:
        if word not in ("data", "template", None):
            raise InputError(f'calibration_correction must be "data" or "template", not {word!r}.')
