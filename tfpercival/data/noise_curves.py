"""Noise curves from files and arrays, which may hold a PSD or an ASD."""

import logging
from typing import Any, Literal

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve
from tfpercival.data.columns import Columns, as_table, read_arrays, words
from tfpercival.data.detector_names import detector_labelled
from tfpercival.data.files import PathLike, kind_of, reading
from tfpercival.data.text import read_table

logger = logging.getLogger(__name__)

# At its best, a detector's ASD lies between these values, and its PSD between their squares.
_LOWEST_ASD = 1e-27
_HIGHEST_ASD = 1e-16
_BEST_QUANTILE = 0.05  # Unlike the minimum, this is not moved by a notch.
# A ground-based detector's typical ASD is above this, and its typical PSD far below.
_BETWEEN_KINDS = 1e-30


def read_noise_curve(
    path: PathLike, *, detector: str | None = None, kind: Literal["psd", "asd"] | None = None
) -> NoiseCurve:
    """Read a table of frequencies and a PSD or an ASD.

    Args:
        detector: Picks the column, where there is one for each detector.
        kind: Overrides the choice between PSD and ASD, which is made by size and is logged.
    """
    if kind not in (None, "psd", "asd"):
        raise InputError(f'kind must be "psd" or "asd", not {kind!r}.')
    with reading(path):
        table = _read_columns(path)
        axis = table.axis_index("frequency") if table.having("frequency") else 0
        index = _column_for(table, axis, detector)
        frequencies = table.axis(axis, "frequency")
        values = table.real_column(index)
    usable = _distinct(values)
    if np.any(values < 0) or not usable.size or table.having("time"):
        raise InputError(
            f"{path} is not a noise curve: it has times, negative values or no positive ones."
        )
    kind = kind or _kind_by_size(path, usable, table.titles[index])
    logger.info("%s was read as %s", path, "a PSD" if kind == "psd" else "an ASD")
    psd = values if kind == "psd" else _squared(values)
    return NoiseCurve(frequencies, psd, f"{path} (read as {kind.upper()})")


def curve_by_size(frequencies: Any, values: Any, name: str = "noise curve") -> NoiseCurve:
    """Make a curve of a ground-based detector's PSD or ASD."""
    try:
        if np.iscomplexobj(values) and np.imag(values).any():
            raise ValueError("it is complex, like strain")
        values = np.asarray(np.real(values), float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The values of {name} are not a PSD or an ASD: {error}.") from None
    if hasattr(frequencies, "to_value"):
        frequencies = frequencies.to_value("Hz")
    return NoiseCurve(frequencies, as_psd(values), name)


def as_psd(values: FloatArray) -> FloatArray:
    """Square a ground-based detector's ASD, and leave anything else. Labels are less reliable."""
    usable = _distinct(values)
    usable = usable[usable < _HIGHEST_ASD]
    # The lower median, so that one filler cannot outweigh a flat curve.
    if not usable.size or usable[(len(usable) - 1) // 2] < _BETWEEN_KINDS:
        return values
    logger.info("A noise curve has the size of an ASD, and was squared")
    return _squared(values)


def _distinct(values: FloatArray) -> FloatArray:
    """Each value that may be noise, in rising order and once, so that padding counts for little."""
    return np.unique(values[np.isfinite(values) & (values > 0)])


def _squared(asd: FloatArray) -> FloatArray:
    """Padding may overflow, and a negative value stays so."""
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(asd * abs(asd))


def _read_columns(path: PathLike) -> Columns:
    form = kind_of(path)
    if form in ("hdf5", "gwf"):
        raise InputError(
            f"{path} is not a noise curve: expected a text or NumPy table of frequencies and "
            "a PSD or an ASD."
        )
    return read_table(path) if form == "text" else as_table(read_arrays(path, form), str(path))


def _column_for(table: Columns, axis: int, detector: str | None) -> int:
    """Find the one column of noise, by its detector and then by a title such as PSD."""
    columns = [index for index in range(len(table.titles)) if index != axis]
    sites = {index: detector_labelled(table.titles[index]) for index in columns}
    if detector and any(sites.values()):
        columns = [index for index in columns if sites[index] == detector]
    if len(columns) > 1:
        columns = [index for index in columns if index in table.having("noise")] or columns
    if len(columns) != 1:
        wanted = f"noise column for {detector}" if detector else "noise column"
        titles = ", ".join(title or "unnamed" for title in table.titles)
        raise InputError(
            f"{table.name} does not have exactly one {wanted}. Its columns are {titles}. "
            "Use a header like: frequency H1 L1"
        )
    return columns[0]


def _kind_by_size(path: PathLike, usable: FloatArray, title: str) -> Literal["psd", "asd"]:
    """Tell a PSD from an ASD by its best value, which the title must not contradict."""
    stated = {"psd", "asd"} & set(words(title))
    # Padding or a filter's stopband may take the best value out of both ranges.
    best, typical = np.quantile(usable, [_BEST_QUANTILE, 0.5], method="lower")
    for size in (best, typical):
        if _LOWEST_ASD**2 < size < _HIGHEST_ASD**2 and stated != {"asd"}:
            return "psd"
        if _LOWEST_ASD < size < _HIGHEST_ASD and stated != {"psd"}:
            return "asd"
    expected = "its header" if stated else "a strain PSD or ASD"
    raise InputError(
        f"{path} reaches down to {best:.1e}, which does not fit {expected}. Say which it is with "
        "--psd-kind, or kind= in Python."
    )
