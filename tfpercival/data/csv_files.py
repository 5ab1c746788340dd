"""Writing tables that a spreadsheet can open safely."""

import csv
from collections.abc import Iterable, Sequence

from tfpercival.data.files import PathLike, atomic_file

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: PathLike, rows: Iterable[Sequence[str | float]]) -> None:
    """Numbers keep every digit."""
    with atomic_file(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(_as_text, row) for row in rows)


def _as_text(cell: str | float) -> str | float:
    """A spreadsheet would run a text that begins like a formula, unless an apostrophe leads it."""
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell[:1].isspace()):
        return f"'{cell}"
    return cell
