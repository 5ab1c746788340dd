"""The lines of a text table: their fields, their numbers, and the titles above them."""

import csv
import itertools
import re
import unicodedata
from typing import NamedTuple

from tfpercival.core.errors import InputError
from tfpercival.io.columns import role_of

# In order of preference, since a comma may be a decimal mark. `None` stands for white space.
DELIMITERS = (";", "\t", "|", ",", None)
# Fortran's exponent, the decimal comma, the typeset minus sign, spaces and quotes.
_TO_PYTHON = str.maketrans(
    {"D": "e", "d": "e", ",": ".", "\u2212": "-", "\u00a0": None, " ": None, "'": None, '"': None}
)
# "1 2" and "1 -2" must not merge when their spaces go, though "1 -2j" is one number.
_TWO_NUMBERS = re.compile(r"\d\s+[\d.]|\d\s+-[\d.]+(e[+-]?\d+)?$", re.IGNORECASE)
_IMAGINARY_I = re.compile(r"(?<=[\d.])[iI](?=\)?$)")  # MATLAB writes 2i for Python's 2j.
_FRACTION = re.compile(r"[.,]\d")  # Titles hold whole numbers ("run 7"), but seldom fractions.
_MOST_HEADER_LINES = 20  # Anything further above the data is prose.
_MOST_BLANK_COLUMNS = 2  # A spreadsheet may title last columns that most rows leave empty.
_SPACE_BEFORE_UNIT = re.compile(r"(?<=\w)\s+(?=[(\[])|\s+(?=/)|(?<=/)\s+")  # "f (Hz)", "f / Hz"
_AXIS_UNIT = re.compile(r"\W*\w?(hz|s|days?|hours?)\W*", re.IGNORECASE)  # "[mHz]", "(s)"
_SCALED_UNIT = re.compile(r"\b[mk]hz\b", re.IGNORECASE)  # To ignore it would scale the axis.
_QUANTITY = re.compile(r"\d\s*[mk]hz", re.IGNORECASE)  # "4 kHz" is no column's unit.


def parse_number(field: str) -> complex:
    """Read a real or complex number, with a decimal point or comma and an E or D exponent."""
    text = unicodedata.normalize("NFKC", field).translate(_TO_PYTHON).replace("+-", "-")
    if "_" in text or _TWO_NUMBERS.search(field.strip()):
        raise ValueError(field)
    return complex(_IMAGINARY_I.sub("j", text))


def split(line: str, delimiter: str | None) -> list[str]:
    """Split a line into fields, and drop the empty ones that spreadsheets leave at its end."""
    if delimiter is None:
        return line.split()
    fields = line.split(delimiter)
    if '"' in line:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    while fields and not fields[-1].strip():
        fields.pop()
    return fields


class Layout(NamedTuple):
    """The rows of a table have `width` fields, which `delimiter` separates."""

    delimiter: str | None
    width: int

    def numbers_in(self, line: str) -> int:
        """Count the numbers in a row of data. A line that is mostly words counts as zero."""
        fields = _filled_fields(line, self.delimiter)
        numbers = sum(map(_is_number, fields))
        words = len(fields) - numbers
        return numbers if numbers > words or numbers == words > 1 else 0

    def is_row(self, line: str) -> bool:
        """Tell whether a line is data. One number is not enough in a table of several columns."""
        return self.numbers_in(line) >= min(self.width, 2)

    def resembles_a_row(self, line: str) -> bool:
        """Tell whether a line, though it may be damaged, has the table's width and a fraction."""
        fields = split(line, self.delimiter)
        has_fraction = any(_is_number(field) and _FRACTION.search(field) for field in fields)
        return len(fields) == self.width and has_fraction


def best_delimiter(lines: list[str]) -> str | None:
    """Find the delimiter that splits the lines and leaves the largest share of numbers."""

    def merit(delimiter: str | None) -> float:
        rows = [_filled_fields(line, delimiter) for line in lines]
        return sum(sum(map(_is_number, row)) / len(row) for row in rows if len(row) > 1)

    return max(DELIMITERS, key=merit)


def _filled_fields(line: str, delimiter: str | None) -> list[str]:
    return [field for field in split(line, delimiter) if field.strip()]


def _is_number(field: str) -> bool:
    try:
        parse_number(field)
    except ValueError:
        return False
    return True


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
