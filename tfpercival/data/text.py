"""A user's text, plain or gzipped. This finds a table among its notes, and pandas reads it."""

import csv
import functools
import gzip
import io
import itertools
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import charset_normalizer
import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.data.columns import Columns, role_of
from tfpercival.data.files import PathLike

_GZIP_MAGIC = b"\x1f\x8b"
# Among all code pages, the few letters of a table's header would often suit a wrong one best.
# Its symbols would also pass for disorder, so no encoding is ruled out for that.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_SAMPLE_BYTES = 2**20
# Fortran's exponent, the decimal comma, the typeset minus sign, spaces and quotes.
_TO_PYTHON = str.maketrans("Dd,\u2212", "ee.-", " '\"")
# "1 2" and "1 -2" must not merge when their spaces go, though "1 -2j" is one number.
_TWO_NUMBERS = re.compile(r"\d\s+[\d.]|\d\s+-[\d.]+(e[+-]?\d+)?$", re.IGNORECASE)
_IMAGINARY_I = re.compile(r"(?<=[\d.])[iI](?=\)?$)")  # MATLAB writes 2i for Python's 2j.
_MOST_MEGABYTES = 1024
_MOST_LINES = 2**25
_TOP_LINES = 10_000  # These hold the header, and about `_SAMPLE_LINES` of them settle the layout.
_SAMPLE_LINES = 20
_NEAR_LINES = 20  # Anything further above the data is prose.
# In order of preference, since a comma may be a decimal mark. `None` stands for white space.
_DELIMITERS = (";", "\t", "|", ",", None)
# A spreadsheet's error value, such as #N/A, is a damaged number and not a comment.
_COMMENT = r'^[ \t"]*(\#(?!N/A|[A-Z/0]+[!?])|%|//|!|```|---|===)'
_EMPTY_CELLS = r"""(?<![ \t,;|])([ \t,;|]|""|'')++"""
_NO_DATA = re.compile(
    rf"""{_COMMENT}.*
    | {_EMPTY_CELLS}(?<=[ ])\#.*  # A comment after the numbers.
    | {_EMPTY_CELLS}$             # What spreadsheets leave at the end of a line.""",
    re.MULTILINE | re.VERBOSE,
)
# A fixed space, and an old mark for the end of a file. pandas would end a number at a zero byte.
_INVISIBLE = str.maketrans("\u00a0\x1a\0", "  ?")
_STARTS_WITH_WORD = re.compile(r"\s*[\"']?[^\W\d]")  # A note does, and a row does not.
_FRACTION = re.compile(r"[.,]\d")  # Titles hold whole numbers ("run 7"), but seldom fractions.
_IMAGINARY = re.compile(r"\d[ij]", re.I)  # Even "0j" makes a column complex.
_MOST_BLANK_COLUMNS = 2  # A spreadsheet may title last columns that most rows leave empty.
_SPACE_BEFORE_UNIT = re.compile(r"(?<=\w)\s+(?=[(\[])|\s+(?=/)|(?<=/)\s+")  # "f (Hz)", "f / Hz"
_AXIS_UNIT = re.compile(r"\W*\w?(hz|s|days?|hours?)\W*", re.I)  # "[mHz]", "(s)"
# To ignore one of these would scale the axis.
_SCALED_UNIT = re.compile(r"\b[mk]hz\b|[(\[/_]\s*([mu\u00b5n]s|min|hours?|days?|yr|years?)\b", re.I)
_QUANTITY = re.compile(r"\d\s*[mk]hz", re.I)  # "4 kHz" is no column's unit.


@contextmanager
def open_text(path: PathLike) -> Iterator[io.TextIOWrapper]:
    """Open text in any common encoding and with any line ends."""
    with open(path, "rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP_MAGIC) else raw
        sample = stream.read(_SAMPLE_BYTES)
        if len(sample) == _SAMPLE_BYTES:
            sample = sample.rstrip(bytes(range(128, 256)))  # It may end within a character.
        matches = charset_normalizer.from_bytes(sample, threshold=np.inf, cp_isolation=_ENCODINGS)
        match = min(matches, key=_rank, default=None)
        if match is None or "\0" in str(match):
            raise InputError(
                f"{path} is neither text nor an HDF5, frame or NumPy file, or is damaged."
            )
        stream.seek(0)
        with io.TextIOWrapper(stream, match.encoding, errors="replace") as text:
            yield text


def _rank(match: charset_normalizer.CharsetMatch) -> tuple[bool, ...]:
    """Text has lines and no zero bytes, and valid UTF-8 is no accident. Ties go by the library."""
    text = str(match)
    return "\n" not in text and "\r" not in text, "\0" in text, match.encoding != "utf_8"


def read_text(path: PathLike, most_megabytes: int) -> str:
    """The whole text, without any byte-order marks."""
    most = most_megabytes * 2**20
    if os.path.getsize(path) <= most:
        with open_text(path) as file:
            if len(text := file.read(most + 1)) <= most:
                return text.replace("\ufeff", "")
    raise InputError(f"{path} holds more text than the limit of {most_megabytes} MB.")


def parse_number(field: str) -> complex:
    """Read a real or complex number, with a decimal point or comma and an E or D exponent."""
    text = unicodedata.normalize("NFKC", field).translate(_TO_PYTHON).replace("+-", "-")
    if "_" in text or _TWO_NUMBERS.search(field.strip()):
        raise ValueError(field)
    return complex(_IMAGINARY_I.sub("j", text))


def ends_in_a_leap(values: np.ndarray) -> bool:
    """A number that is cut off loses its exponent, and so dwarfs those just before it."""
    return len(values) > 8 and abs(values[-1]) > 1e5 * abs(values[-50:-1]).max() > 0


def read_table(path: PathLike) -> Columns:
    """Parse a text file. Titles, comments and empty rows may surround or interrupt the data."""
    titles, layout, body, is_ended = _table_in(path)
    frame = _cells(body, layout.delimiter, len(titles), path)

    def fault(row: int, cause: str) -> InputError:
        lines = (number for number, line in enumerate(io.BytesIO(body), 1) if line.strip())
        return InputError(f"Line {next(itertools.islice(lines, row, None))} of {path} {cause}.")

    def number(row: int, index: int, cell: str) -> complex:
        if not cell.strip() and frame.iloc[row, index:].eq("").all():
            raise fault(row, f"has no column {index + 1}. It is blank, or the file is cut off")
        try:
            return parse_number(cell.strip() or "nan")
        except ValueError:
            raise fault(row, f"has {cell.strip()[:40]!r} where a number should be") from None

    @functools.cache
    def column(index: int) -> np.ndarray:
        values = frame[index].to_numpy()
        if values.dtype.kind not in "fi":
            cells = list(map(str, values))
            values = np.array([number(row, index, cell) for row, cell in enumerate(cells)])
            values = values if any(map(_IMAGINARY.search, cells)) else values.real
        if not is_ended and index == layout.width - 1 and ends_in_a_leap(values):
            raise fault(len(values) - 1, "seems to be cut off in the middle")
        return values.astype(np.promote_types(values.dtype, float), copy=False)

    if (is_long := frame[len(titles)].ne("").to_numpy()).any():
        raise fault(is_long.argmax(), f"has more fields than the table's {len(titles)} columns")
    return Columns(str(path), titles, column)


def _cells(body: bytes, delimiter: str | None, width: int, path: PathLike) -> Any:
    """A frame with a spare column, to show any row that is too long. Blank cells stay text."""
    import pandas as pd  # Commands that read no text should not wait for it.

    try:
        # pandas 3.1 deprecates `float_precision`, but older ones need it to keep every digit.
        with warnings.catch_warnings(action="ignore"):
            return pd.read_csv(
                io.BytesIO(body), sep=delimiter or r"\s+", names=range(width + 1), index_col=False,
                skipinitialspace=True, quoting=csv.QUOTE_MINIMAL if delimiter else csv.QUOTE_NONE,
                keep_default_na=False, na_values=["nan", "NaN"], float_precision="round_trip",
                low_memory=False,
            )  # fmt: skip
    except pd.errors.ParserError as error:
        cause = str(error).strip().replace(f"Expected {width + 1} ", f"Expected {width} ")
        raise InputError(f"{path} is no regular table. {cause.rpartition('error: ')[2]}.") from None


class _Layout(NamedTuple):
    """Most rows of a table have `width` fields, which `delimiter` separates."""

    delimiter: str | None
    width: int

    def numbers_in(self, line: str) -> int:
        """Count the numbers in a row of data. A line that is mostly words counts as zero."""
        kinds = _kinds(line, self.delimiter)
        numbers, words = kinds.count(True), kinds.count(False)
        return numbers if numbers > words or numbers == words > 1 else 0

    def resembles_a_row(self, line: str) -> bool:
        """Tell whether a line, though it may be damaged, has the table's width and a fraction."""
        fields = _split(line, self.delimiter)
        has_fraction = any(_is_number(field) and _FRACTION.search(field) for field in fields)
        return len(fields) == self.width and has_fraction

    def is_note(self, line: str) -> bool:
        is_row = self.numbers_in(line) > 0 or self.resembles_a_row(line)
        return not line or (bool(_STARTS_WITH_WORD.match(line)) and not is_row)


class _Table(NamedTuple):
    """Attributes:
    body: The text, with every line blanked that is no row.
    is_ended: Whether the file's last line has a line end.
    """

    titles: list[str]
    layout: _Layout
    body: bytes
    is_ended: bool


def _table_in(path: PathLike) -> _Table:
    whole = read_text(path, _MOST_MEGABYTES).translate(_INVISIBLE)
    if whole.count("\n") > _MOST_LINES:
        raise InputError(f"{path} is over the limit of {_MOST_LINES} lines. Save it as HDF5.")
    lines = _NO_DATA.sub("", whole).split("\n", _TOP_LINES)
    layout, first = _find_rows(lines[:_TOP_LINES], path)
    # A header may be a comment, or not.
    unmarked = (re.sub(_COMMENT, "", line).strip(" #") for line in whole.split("\n", first)[:first])
    above = [header for line in unmarked if (header := _NO_DATA.sub("", line))][-_NEAR_LINES:]
    body = "\n".join([""] * first + lines[first:])
    for header in above:  # Files that were joined repeat it.
        body = body.replace(f"\n{header}\n", "\n\n")
    rows = body.rsplit("\n", _TOP_LINES)
    while len(rows) > 1 and layout.is_note(rows[-1]):
        rows.pop()
    return _Table(_titles(above, layout), layout, "\n".join(rows).encode(), whole.endswith("\n"))


def _find_rows(lines: list[str], path: PathLike) -> tuple[_Layout, int]:
    """The layout, and the index of the first row. Damaged rows count, to be reported.

    The delimiter is the one that leaves the largest share of numbers. `csv.Sniffer`, which pandas
    would use, knows neither decimal commas nor runs of spaces.
    """
    filled = [index for index, line in enumerate(lines) if line]
    middle = len(filled) // 2
    sample = [lines[index] for index in filled[middle :: max(middle // _SAMPLE_LINES, 1)]]

    def merit(delimiter: str | None) -> float:
        rows = [_kinds(line, delimiter) for line in sample]
        return sum(sum(row) / len(row) for row in rows if len(row) > 1)

    delimiter = max(_DELIMITERS, key=merit)
    layout = _Layout(delimiter, int(np.median([len(_split(x, delimiter)) for x in sample] or [0])))
    # One number is not enough in a table of several columns.
    is_row = (layout.numbers_in(lines[index]) >= min(layout.width, 2) for index in filled)
    place = next(itertools.compress(itertools.count(), is_row), None)
    if place is None or not any(map(layout.numbers_in, sample)):
        raise InputError(f"{path} holds no table of numbers.")
    while place > 0 and layout.resembles_a_row(lines[filled[place - 1]]):
        place -= 1
    return layout, filled[place]


def _titles(above: list[str], layout: _Layout) -> list[str]:
    """Take titles from the nearest line that names the columns, with any units below it."""
    units = [""] * layout.width
    for line in reversed(above):
        if titles := _titles_in(line, layout):
            pairs = itertools.zip_longest(titles, units, fillvalue="")
            return [f"{title} {unit}".strip() for title, unit in pairs]
        fields = _split(line, layout.delimiter)
        if 0 < len(fields) <= layout.width and _AXIS_UNIT.fullmatch(fields[0]):
            units = [*fields, *units][: layout.width]
    if above and _SCALED_UNIT.search(above[-1]) and not _QUANTITY.search(above[-1]):
        raise InputError(
            f"The header {above[-1].strip()!r} has a unit, but does not name {layout.width} "
            "columns. Write one like: frequency_mHz real imag, or: time_ms strain"
        )
    return [""] * layout.width


def _titles_in(line: str, layout: _Layout) -> list[str] | None:
    """Split a line into a title for each column, of which one must be a time or a frequency.

    A header that was typed by hand need not use the delimiter of the data, so each is tried.
    Between spaces, a unit stays with its name and "Columns: " is dropped.
    """
    spaced = _SPACE_BEFORE_UNIT.sub("_", line.split(":")[-1] if ": " in line else line)
    for delimiter in dict.fromkeys((layout.delimiter, *_DELIMITERS)):
        titles = [each.strip(" \"'") for each in _split(line if delimiter else spaced, delimiter)]
        spare = _MOST_BLANK_COLUMNS if delimiter and delimiter == layout.delimiter else 0
        names_an_axis = any(role_of(title) in ("frequency", "time") for title in titles)
        if names_an_axis and layout.width <= len(titles) <= layout.width + spare:
            return titles
    return None


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.split()
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _kinds(line: str, delimiter: str | None) -> list[bool]:
    """Whether each field that is not blank is a number."""
    return [_is_number(field) for field in _split(line, delimiter) if field.strip()]


def _is_number(field: str) -> bool:
    try:
        parse_number(field)
    except ValueError:
        return False
    return True
