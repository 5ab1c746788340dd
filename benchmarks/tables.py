"""A benchmark is a table of the manual, with a function that measures each of its rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

ROOT = Path(__file__).parents[1]
Cells = Sequence[object]


@dataclass(frozen=True)
class Setup:
    """What the command line gives every benchmark.

    Attributes:
        data: The folder of real strain and reference results, which CONTRIBUTING.md describes.
        peer: The Python of an environment that has the other codes.
        work: A folder for files that outlast the run.
        share: How much of each benchmark to run. Less than all of it is only a trial.
    """

    data: Path
    peer: str
    work: Path
    share: float = 1.0

    def count(self, whole: int, least: int = 2) -> int:
        return max(round(whole * self.share), min(least, whole))


@dataclass(frozen=True)
class Table:
    """
    Attributes:
        columns: The titles. Together they tell this table from the page's others.
        rows: By each row's first cell, the case that `measure` gets for it.
        measure: Gives the other cells of a row.
        page: Where the table stands, if the manual shows it.
        on_one_core: Whether its times are those of one core.
    """

    columns: Sequence[str]
    rows: Mapping[str, Any]
    measure: Callable[[Setup, Any], Cells]
    page: str | None = "docs/validation.md"
    on_one_core: bool = False

    @property
    def header(self) -> str:
        return f"{line_of(self.columns)}\n{'|---' * len(self.columns)}|\n"

    def written(self, text: str) -> dict[str, str]:
        """The table's lines in a page's text, by their first cells."""
        _, after = text.split(self.header)
        lines = f"\n{after}".partition("\n\n")[0].split("\n")
        return {line.split("|")[1].strip(): line for line in lines if line}

    def with_row(self, text: str, label: str, cells: Cells) -> str:
        """A page's text, with this row in its place and the other rows as they were."""
        old = self.written(text)
        new = old | {label: line_of([label, *cells])}
        before = "".join(f"{line}\n" for line in old.values())
        after = "".join(f"{new[each]}\n" for each in self.rows if each in new)
        return text.replace(self.header + before, self.header + after)


def line_of(cells: Cells) -> str:
    return f"| {' | '.join(map(str, cells))} |".replace("|  |", "| |")


def in_code(*names: str) -> dict[str, str]:
    """Rows whose cases are these names."""
    return {f"`{name}`": name for name in names}


def by_function(setup: Setup, measure: Callable[[Setup], Cells]) -> Cells:
    """Measures a row whose case is a function of its own."""
    return measure(setup)


def span(values: ArrayLike, form: str) -> str:
    """The least and the greatest, or one of them if they read alike."""
    ends = (format(each, form) for each in (np.min(values), np.max(values)))
    return " to ".join(dict.fromkeys(ends))


def rounded(value: float, digits: int = 2) -> str:
    """To significant digits, with no exponent."""
    value = float(f"{value:.{digits}g}")
    return f"{value:,.0f}" if value >= 1e4 else np.format_float_positional(value, trim="-")
