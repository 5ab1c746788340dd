"""Tables of numbers in text, as people and spreadsheets save them."""

import functools
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.io.columns import Columns
from tfpercival.io.fields import Layout, best_delimiter, find_titles, parse_number, split
from tfpercival.io.files import PathLike, text_lines

_MOST_MEGABYTES = 512  # A table takes many times its size in memory while it is parsed.
_SAMPLE_SIZE = 20  # About this many lines settle the layout; to try all would be slow.
# A spreadsheet's error value, such as #N/A, is a damaged number and not a comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|!|```)")
_BLANK = " \t\r\n,;|\"'\ufeff\x1a\u00a0"  # An empty row may keep delimiters and invisible marks.
_STARTS_WITH_WORD = re.compile(r"\s*[\"']?[^\W\d]")  # A note does, and a row does not.
_IMAGINARY = re.compile(r"\d[ij]", re.IGNORECASE)  # Even "0j" makes a column complex.
# A number that is cut off loses its exponent, and so dwarfs the rows before it by this factor.
_LEAP = 1e5
_FEWEST_ROWS_FOR_LEAP = 9  # Among fewer, a leap may be chance.
_RECENT_ROWS = 50  # A spectrum spans many decades, so only neighbours are compared.

_Rows = dict[int, list[str]]  # The fields of each row, by line number.


class _Text(NamedTuple):
    """A file's comments and its other lines with content are both kept by line number."""

    comments: dict[int, str]
    lines: dict[int, str]
    ends_with_newline: bool


def read_table(path: PathLike) -> Columns:
    """Parse a text file. Titles, comments and empty rows may surround or interrupt the data."""
    text = _read_text(path)
    layout = _find_layout(list(text.lines.values()), path)
    first = _first_row(text.lines, layout)
    above = _lines_above(text, first)
    titles = find_titles(above, layout)
    rows = _split_rows(text.lines, first, set(above), layout)
    _check_widths(rows, len(titles), path)

    @functools.cache
    def column(index: int) -> np.ndarray:
        values = _parse_column(rows, index, path)
        if not text.ends_with_newline and index == layout.width - 1 and _ends_in_a_leap(values):
            last = max(rows)
            raise InputError(f"{path} seems to be cut off in the middle of its last line, {last}.")
        return values

    return Columns(str(path), titles, column)


def _read_text(path: PathLike) -> _Text:
    """Sort a file's lines into comments and content, and leave out the blank ones."""
    comments: dict[int, str] = {}
    lines: dict[int, str] = {}
    size_on_disk = Path(path).stat().st_size
    size_unzipped = 0
    line = "\n"
    with text_lines(path) as file:
        for number, line in enumerate(file, 1):
            size_unzipped += len(line)
            if max(size_on_disk, size_unzipped) > _MOST_MEGABYTES * 2**20:
                raise InputError(
                    f"{path} is a table of over {_MOST_MEGABYTES} MB. Cut it, or save it as HDF5."
                )
            unquoted = line.lstrip('\ufeff"')
            if marker := _COMMENT.match(unquoted):
                comments[number] = unquoted[marker.end() :].strip("\n #")
            elif line.strip(_BLANK):
                lines[number] = line.partition(" #")[0].strip("\n\ufeff\x1a")
    return _Text(comments, lines, ends_with_newline=line.endswith("\n"))


def _find_layout(lines: list[str], path: PathLike) -> Layout:
    """Judge the layout by lines from the second half of the file, which is past any header."""
    middle = len(lines) // 2
    sample = lines[middle :: max(middle // _SAMPLE_SIZE, 1)]
    delimiter = best_delimiter(sample)
    widths = [len(split(line, delimiter)) for line in sample]
    layout = Layout(delimiter, width=int(np.median(widths or [0])))
    has_numbers = layout.width > 0 and any(map(layout.numbers_in, sample))
    if not (has_numbers and any(map(layout.is_row, lines))):
        raise InputError(f"{path} holds no table of numbers.")
    return layout


def _first_row(lines: dict[int, str], layout: Layout) -> int:
    """Find the number of the line where the data begin. Damaged rows count, to be reported."""
    numbers = list(lines)
    first = next(place for place, line in enumerate(lines.values()) if layout.is_row(line))
    while first > 0 and layout.resembles_a_row(lines[numbers[first - 1]]):
        first -= 1
    return numbers[first]


def _lines_above(text: _Text, first: int) -> list[str]:
    """List the lines before line `first` in order. A header may be a comment, or not."""
    lines = text.comments | text.lines
    return [lines[number] for number in range(first) if number in lines]


def _split_rows(lines: dict[int, str], first: int, headers: set[str], layout: Layout) -> _Rows:
    """Split the lines from `first` onwards, except repeated headers and notes below the table."""
    kept = [number for number, line in lines.items() if number >= first and line not in headers]
    while len(kept) > 1 and _is_note(lines[kept[-1]], layout):
        kept.pop()
    return {number: split(lines[number], layout.delimiter) for number in kept}


def _is_note(line: str, layout: Layout) -> bool:
    """Tell a note from a damaged row, which begins or looks like a row."""
    looks_like_a_row = layout.numbers_in(line) > 0 or layout.resembles_a_row(line)
    return bool(_STARTS_WITH_WORD.match(line)) and not looks_like_a_row


def _check_widths(rows: _Rows, width: int, path: PathLike) -> None:
    for number, row in rows.items():
        if len(row) > width:
            raise InputError(
                f"Line {number} of {path} has {len(row)} fields, but the table has {width} columns."
            )


def _parse_column(rows: _Rows, index: int, path: PathLike) -> np.ndarray:
    """Convert a column: all at once if its numbers are plain, and otherwise field by field."""
    with suppress(ValueError, IndexError):
        fields = [row[index] for row in rows.values()]
        if "_" not in "".join(fields):  # NumPy would read 1_0 as ten.
            return np.array(fields, float)
    parsed = (_parse_field(row, index, f"Line {number} of {path}") for number, row in rows.items())
    values = np.fromiter(parsed, complex)
    is_complex = any(_IMAGINARY.search(row[index]) for row in rows.values())
    return values if is_complex else values.real


def _parse_field(row: list[str], index: int, where: str) -> complex:
    """Convert one field of a row. A blank one is NaN."""
    if index >= len(row):
        raise InputError(f"{where} has no column {index + 1}. It is blank, or the file is cut off.")
    field = row[index].strip()
    try:
        return parse_number(field or "nan")
    except ValueError:
        raise InputError(f"{where} has {field[:40]!r} where a number should be.") from None


def _ends_in_a_leap(values: np.ndarray) -> bool:
    if len(values) < _FEWEST_ROWS_FOR_LEAP:
        return False
    return abs(values[-1]) > _LEAP * abs(values[-_RECENT_ROWS:-1]).max() > 0
