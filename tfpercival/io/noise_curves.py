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
_BEST_ASD = (1e-27, 1e-16)
_SITES = {
    "hanford": "H1",
    "lho": "H1",
    "livingston": "L1",
    "llo": "L1",
    "virgo": "V1",
    "kagra": "K1",
}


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
        form = kind_of(path)
        if form in ("hdf5", "gwf"):
            raise InputError(
                f"{path} is not a noise curve: expected a text or NumPy table of frequencies and "
                "a PSD or an ASD."
            )
        table = read_table(path) if form == "text" else as_table(read_arrays(path, form), str(path))
        axis = (table.having("frequency") or [0])[0]
        index = _column_for(table, axis, detector)
        frequencies, values = table.axis(axis, "frequency"), table.real_column(index)
    usable = values[np.isfinite(values) & (values > 0)]
    if np.any(values < 0) or not usable.size or table.having("time"):
        raise InputError(
            f"{path} is not a noise curve: it has times, negative values or no positive ones."
        )
    kind = kind or _kind_by_size(path, float(np.quantile(usable, 0.05)), table.titles[index])
    logger.info("%s was read as %s", path, "a PSD" if kind == "psd" else "an ASD")
    return NoiseCurve(
        frequencies, values if kind == "psd" else values**2, f"{path} (read as {kind.upper()})"
    )


def _column_for(table: Columns, axis: int, detector: str | None) -> int:
    columns = [index for index in range(len(table.titles)) if index != axis]
    sites = {
        index: detector_in(table.titles[index].upper())
        or next((_SITES[w] for w in words(table.titles[index]) if w in _SITES), None)
        for index in columns
    }
    if detector and any(sites.values()):
        columns = [index for index in columns if sites[index] == detector]
    if len(columns) > 1:
        columns = [index for index in columns if index in table.having("noise")] or columns
    if len(columns) != 1:
        raise InputError(
            f"{table.name} does not have exactly one noise "
            f"column{f' for {detector}' if detector else ''}. Its columns are "
            f"{', '.join(title or 'unnamed' for title in table.titles)}. Use a header like: "
            "frequency H1 L1"
        )
    return columns[0]


def _kind_by_size(path: PathLike, best: float, title: str) -> Literal["psd", "asd"]:
    low, high = _BEST_ASD
    stated = {"psd", "asd"} & set(words(title))
    if low**2 < best < high**2 and stated != {"asd"}:
        return "psd"
    if low < best < high and stated != {"psd"}:
        return "asd"
    raise InputError(
        f"{path} reaches down to {best:.1e}, which does not fit "
        f"{'its header' if stated else 'a strain PSD or ASD'}. Say which it is with --psd-kind, "
        "or kind= in Python."
    )
