"""Noise curves from files."""

import logging
from typing import Literal

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve
from tfpercival.io.columns import Columns, words
from tfpercival.io.files import PathLike, kind_of, reading
from tfpercival.io.numpy_files import as_table, read_arrays
from tfpercival.io.objects import detector_in
from tfpercival.io.text import read_table

logger = logging.getLogger(__name__)

# At its best, a detector's ASD lies between these values, and its PSD between their squares.
_LOWEST_ASD = 1e-27
_HIGHEST_ASD = 1e-16
_BEST_QUANTILE = 0.05  # Unlike the minimum, this is not moved by a notch.
_SITES = {"H1": ("hanford", "lho"), "L1": ("livingston", "llo"), "V1": ("virgo",), "K1": ("kagra",)}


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
        axis = min(table.having("frequency"), default=0)
        index = _column_for(table, axis, detector)
        frequencies = table.axis(axis, "frequency")
        values = table.real_column(index)
    usable = values[np.isfinite(values) & (values > 0)]
    if np.any(values < 0) or not usable.size or table.having("time"):
        raise InputError(
            f"{path} is not a noise curve: it has times, negative values or no positive ones."
        )
    best = float(np.quantile(usable, _BEST_QUANTILE))
    kind = kind or _kind_by_size(path, best, table.titles[index])
    logger.info("%s was read as %s", path, "a PSD" if kind == "psd" else "an ASD")
    psd = values if kind == "psd" else values**2
    return NoiseCurve(frequencies, psd, f"{path} (read as {kind.upper()})")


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
    sites = {index: _detector_of(table.titles[index]) for index in columns}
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


def _detector_of(title: str) -> str | None:
    """Find the detector that a title names, by its code or else by its site."""
    by_site = (code for word in words(title) for code, names in _SITES.items() if word in names)
    return detector_in(title.upper()) or next(by_site, None)


def _kind_by_size(path: PathLike, best: float, title: str) -> Literal["psd", "asd"]:
    """Tell a PSD from an ASD by its best value, which the title must not contradict."""
    stated = {"psd", "asd"} & set(words(title))
    if _LOWEST_ASD**2 < best < _HIGHEST_ASD**2 and stated != {"asd"}:
        return "psd"
    if _LOWEST_ASD < best < _HIGHEST_ASD and stated != {"psd"}:
        return "asd"
    expected = "its header" if stated else "a strain PSD or ASD"
    raise InputError(
        f"{path} reaches down to {best:.1e}, which does not fit {expected}. Say which it is with "
        "--psd-kind, or kind= in Python."
    )
