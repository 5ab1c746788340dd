"""The titles of a text table's columns, from the lines above its data."""

import itertools
import re

from tfpercival.core.errors import InputError
from tfpercival.io.columns import role_of
from tfpercival.io.fields import DELIMITERS, Layout, split

_MOST_HEADER_LINES = 20  # Anything further above the data is prose.
_MOST_BLANK_COLUMNS = 2  # A spreadsheet may title last columns that most rows leave empty.
_SPACE_BEFORE_UNIT = re.compile(r"(?<=\w)\s+(?=[(\[])|\s+(?=/)|(?<=/)\s+")  # "f (Hz)", "f / Hz"
_AXIS_UNIT = re.compile(r"\W*\w?(hz|s|days?|hours?)\W*", re.IGNORECASE)  # "[mHz]", "(s)"
_SCALED_UNIT = re.compile(r"\b[mk]hz\b", re.IGNORECASE)  # To ignore it would scale the axis.
_QUANTITY = re.compile(r"\d\s*[mk]hz", re.IGNORECASE)  # "4 kHz" is no column's unit.


def find_titles(above: list[str], layout: Layout) -> list[str]:
    """Take titles from the nearest line that names the columns, with any units below it."""
    units = [""] * layout.width
    for line in reversed(above[-_MOST_HEADER_LINES:]):
        if titles := _titles_in(line, layout):
            pairs = itertools.zip_longest(titles, units, fillvalue="")
            return [f"{title} {unit}".strip() for title, unit in pairs]
        fields = split(line, layout.delimiter)
        if 0 < len(fields) <= layout.width and _AXIS_UNIT.fullmatch(fields[0]):
            units = [*fields, *units][: layout.width]
    if above and _SCALED_UNIT.search(above[-1]) and not _QUANTITY.search(above[-1]):
        raise InputError(
            f"The header {above[-1].strip()!r} has a unit, but does not name {layout.width} "
            "columns. Write one like: frequency_mHz real imag"
        )
    return [""] * layout.width


def _titles_in(line: str, layout: Layout) -> list[str] | None:
    """Split a line into a title for each column, of which one must be a time or a frequency.

    A header that was typed by hand need not use the delimiter of the data, so each is tried.
    """
    for delimiter in dict.fromkeys((layout.delimiter, *DELIMITERS)):
        titles = [title.strip(" \"'") for title in _split_header(line, delimiter)]
        spare = _MOST_BLANK_COLUMNS if delimiter and delimiter == layout.delimiter else 0
        names_an_axis = any(role_of(title) in ("frequency", "time") for title in titles)
        if names_an_axis and layout.width <= len(titles) <= layout.width + spare:
            return titles
    return None


def _split_header(line: str, delimiter: str | None) -> list[str]:
    """Split a header. Between spaces, a unit stays with its name and "Columns: " is dropped."""
    if delimiter is None:
        names = line.split(":")[-1] if ": " in line else line
        line = _SPACE_BEFORE_UNIT.sub("_", names)
    return split(line, delimiter)
