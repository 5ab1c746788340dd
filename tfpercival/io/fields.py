"""One line of a text table: how it splits into fields, and which of them are numbers."""

import csv
import re
import unicodedata
from typing import NamedTuple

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
