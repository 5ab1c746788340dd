"""Tables of numbers in text, as people and spreadsheets save them."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.core.limits import check_size
from tfpercival.io.columns import Columns
from tfpercival.io.fields import Layout, best_delimiter, find_titles, parse_number, split
from tfpercival.io.files import PathLike, check_text_size, text_blocks, text_lines

_MOST_BYTES = 2**30
_MOST_LINES = 2**25
# Anything but plain numbers takes many times its size in memory while it is parsed.
_MOST_IRREGULAR_LINES = 2**23
_LONG_TABLE = 10_000  # In lines. This many are enough to find a longer table's header and layout.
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


class _Table(NamedTuple):
    """A table has `width` columns that most rows fill, and `parse` converts one by its index."""

    titles: list[str]
    width: int
    parse: Callable[[int], np.ndarray]


def read_table(path: PathLike) -> Columns:
    """Parse a text file. Titles, comments and empty rows may surround or interrupt the data."""
    count, ends_with_newline = _count_lines(path)
    table = _read_plain(path) if count > _LONG_TABLE else None
    if table is None and count > _MOST_IRREGULAR_LINES:
        raise InputError(
            f"{path} has {count} lines, and the limit is {_MOST_IRREGULAR_LINES} unless there are "
            "only plain real numbers below the header. Cut it, or save it as HDF5."
        )
    titles, width, parse = table or _read_irregular(path)

    @functools.cache
    def column(index: int) -> np.ndarray:
        values = parse(index)
        if not ends_with_newline and index == width - 1 and _ends_in_a_leap(values):
            raise InputError(f"{path} seems to be cut off in the middle of its last line, {count}.")
        return values

    return Columns(str(path), titles, column)


def _count_lines(path: PathLike) -> tuple[int, bool]:
    """Count the lines within the limits, keeping none, and tell whether the last one is ended."""
    check_text_size(path, Path(path).stat().st_size, _MOST_BYTES)
    count = 0
    block = "\n"
    for block in text_blocks(path, _MOST_BYTES):
        count += block.count("\n")
        if count > _MOST_LINES:
            raise InputError(
                f"{path} has more lines than the limit of {_MOST_LINES}. Cut it, or save it as "
                "HDF5."
            )
    is_ended = block.endswith("\n")
    return count + (not is_ended), is_ended


def _read_plain(path: PathLike) -> _Table | None:
    """Read a table at once, or give `None` if anything but real numbers lies below its header."""
    with suppress(ValueError), text_lines(path) as lines:
        top = list(itertools.islice(lines, _LONG_TABLE))
        text = _sort_lines(top)
        layout = _find_layout(list(text.lines.values()), path)
        first = _first_row(text.lines, layout)
        titles = find_titles(_lines_above(text, first), layout)
        rows = itertools.chain(top[first - 1 :], lines)
        values = np.loadtxt(rows, delimiter=layout.delimiter, comments=None, ndmin=2)
        if values.shape[1] == len(titles):
            return _Table(titles, layout.width, lambda index: values[:, index])
    return None


def _read_irregular(path: PathLike) -> _Table:
    with text_lines(path) as lines:
        text = _sort_lines(lines)
    layout = _find_layout(list(text.lines.values()), path)
    check_size(path, len(text.lines) * layout.width)
    first = _first_row(text.lines, layout)
    above = _lines_above(text, first)
    titles = find_titles(above, layout)
    rows = _split_rows(text.lines, first, set(above), layout)
    _check_widths(rows, len(titles), path)
    return _Table(titles, layout.width, lambda index: _parse_column(rows, index, path))


def _sort_lines(lines: Iterable[str]) -> _Text:
    """Sort lines into comments and content, and leave out the blank ones."""
    text = _Text({}, {})
    for number, line in enumerate(lines, 1):
        unquoted = line.lstrip('\ufeff"')
        if marker := _COMMENT.match(unquoted):
            text.comments[number] = unquoted[marker.end() :].strip("\n #")
        elif line.strip(_BLANK):
            text.lines[number] = line.partition(" #")[0].strip("\n\ufeff\x1a")
    return text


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
