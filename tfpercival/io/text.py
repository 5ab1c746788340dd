"""Tables of numbers in text, as people and spreadsheets save them."""

import csv
import functools
import re
import unicodedata
from pathlib import Path

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.io.columns import Columns, role_of
from tfpercival.io.files import PathLike, text_lines

MOST_CHARACTERS = 2**29
# A spreadsheet's error value, such as #N/A, is a damaged number and not a comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|!|```)")
_BLANK = " \t\r\n,;|\"'\ufeff\x1a\u00a0"
_PLAIN = str.maketrans(
    {"D": "e", "d": "e", ",": ".", "\u2212": "-", "\u00a0": None, " ": None, "'": None, '"': None}
)
_DELIMITERS = (";", "\t", "|", ",", None)


def number(field: str) -> complex:
    """A real or complex number, with a decimal point or comma and an E or D exponent."""
    text = unicodedata.normalize("NFKC", field).translate(_PLAIN).replace("+-", "-")
    if "_" in text or re.search(
        r"\d\s+[\d.]|\d\s+-[\d.]+(e[+-]?\d+)?$", field.strip(), re.IGNORECASE
    ):
        raise ValueError(field)
    return complex(re.sub(r"(?<=[\d.])[iI](?=\)?$)", "j", text))


def _is_number(field: str) -> bool:
    try:
        number(field)
    except ValueError:
        return False
    return True


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.split()
    fields = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
    )
    while fields and not fields[-1].strip():
        fields.pop()
    return fields


def _numbers_in(line: str, delimiter: str | None) -> int:
    """How many fields of a row of data are numbers; zero for any other line."""
    fields = [field for field in _split(line, delimiter) if field.strip()]
    count = sum(map(_is_number, fields))
    return count if 2 * count > len(fields) or (count > 1 and 2 * count == len(fields)) else 0


def _resembles_a_row(line: str, delimiter: str | None, width: int) -> bool:
    """Whether a line has the table's width and a fractional number, though it may be damaged."""
    fields = _split(line, delimiter)
    return len(fields) == width and any(
        _is_number(field) and re.search(r"[.,]\d", field) for field in fields
    )


def _delimiter(sample: list[str]) -> str | None:
    """The delimiter that leaves the fewest fields that are not numbers, and splits at all."""

    def merit(delimiter: str | None) -> float:
        rows = [[field for field in _split(line, delimiter) if field.strip()] for line in sample]
        return sum(sum(map(_is_number, row)) / len(row) for row in rows if len(row) > 1)

    return max(_DELIMITERS, key=merit)


def read_table(path: PathLike) -> Columns:
    """Parse a text file. Titles, comments and empty rows may surround or interrupt the data."""
    preamble, lines, numbers, ends_cleanly = _gather(path)
    sample = lines[len(lines) // 2 :: max(len(lines) // 40, 1)]
    delimiter = _delimiter(sample)
    width = int(np.median([len(_split(line, delimiter)) for line in sample] or [0]))
    is_data = (
        index for index, line in enumerate(lines) if _numbers_in(line, delimiter) >= min(width, 2)
    )
    first = next(is_data, None) if width else None
    if first is None or not any(_numbers_in(line, delimiter) for line in sample):
        raise InputError(f"{path} holds no table of numbers.")
    while first and _resembles_a_row(lines[first - 1], delimiter, width):
        first -= 1
    above = sorted(
        [
            *(item for item in preamble if item[0] < numbers[first]),
            *zip(numbers[:first], lines[:first], strict=True),
        ]
    )
    headers = {line for _, line in above}
    kept = [index for index in range(first, len(lines)) if lines[index] not in headers]
    # Notes may follow the table, but text that begins or looks like a row is a damaged row.
    while len(kept) > 1 and re.match(r"\s*[\"']?[^\W\d]", last := lines[kept[-1]]):
        if _numbers_in(last, delimiter) or _resembles_a_row(last, delimiter, width):
            break
        kept.pop()
    rows, numbers = (
        [_split(lines[index], delimiter) for index in kept],
        [numbers[index] for index in kept],
    )
    titles = _titles([line for _, line in above], delimiter, width)
    for row, line in zip(rows, numbers, strict=True):
        if len(row) > len(titles):
            raise InputError(
                f"Line {line} of {path} has {len(row)} fields, but the table has {len(titles)} "
                "columns."
            )

    @functools.cache
    def column(index: int) -> np.ndarray:
        values = _convert(rows, index, numbers, path)
        # A file cut inside its last number loses the exponent, and the number leaps.
        if (
            not ends_cleanly
            and index == width - 1
            and len(values) > 8
            and abs(values[-1]) > 1e5 * abs(values[-50:-1]).max() > 0
        ):
            raise InputError(
                f"{path} seems to be cut off in the middle of its last line, {numbers[-1]}."
            )
        return values

    return Columns(str(path), titles, column)


def _gather(path: PathLike) -> tuple[list[tuple[int, str]], list[str], list[int], bool]:
    """Numbered comments, other lines with content, their numbers, and whether the last is whole."""
    comments, lines, numbers, size, line = [], [], [], Path(path).stat().st_size, "\n"
    with text_lines(path) as text:
        length = 0
        for count, line in enumerate(text, 1):
            length += len(line)
            if max(size, length) > MOST_CHARACTERS:
                raise InputError(
                    f"{path} is a table of over {MOST_CHARACTERS >> 20} MB. Cut it, or save it as "
                    "HDF5."
                )
            if match := _COMMENT.match(line.lstrip('\ufeff"')):
                comments.append((count, line.lstrip('\ufeff"')[match.end() :].strip("\n #")))
            elif line.strip(_BLANK):
                lines.append(line.partition(" #")[0].strip("\n\ufeff\x1a"))
                numbers.append(count)
    return comments, lines, numbers, line.endswith("\n")


def _titles(above: list[str], delimiter: str | None, width: int) -> list[str]:
    """The nearest line above the data that names the columns, with any units below it."""
    units = [""] * width
    for line in above[::-1][:20]:
        for separator in dict.fromkeys((delimiter, *_DELIMITERS)):
            # A unit in brackets belongs to the name before it.
            text = (
                line
                if separator
                else re.sub(
                    r"(?<=\w)\s+(?=[(\[])|\s+(?=/)|(?<=/)\s+",
                    "_",
                    line.split(":")[-1] if ": " in line else line,
                )
            )
            titles = [title.strip(" \"'") for title in _split(text, separator)]
            roles = [role_of(title) for title in titles]
            if width <= len(titles) <= width + 2 * (separator == delimiter is not None) and {
                "frequency",
                "time",
            } & set(roles):
                return [
                    f"{title} {unit}".strip()
                    for title, unit in zip(titles, [*units, "", ""], strict=False)
                ]
        if (
            len(found := _split(line, delimiter)) <= width
            and found
            and re.fullmatch(r"\W*\w?(hz|s|days?|hours?)\W*", found[0], re.IGNORECASE)
        ):
            units = [*found, *units][:width]
    if (
        above
        and re.search(r"\b[mk]hz\b", above[-1], re.IGNORECASE)
        and not re.search(r"\d\s*[mk]hz", above[-1], re.IGNORECASE)
    ):
        raise InputError(
            f"The header {above[-1].strip()!r} has a unit, but does not name {width} columns. "
            "Write one like: frequency_mHz real imag"
        )
    return [""] * width


def _convert(rows: list[list[str]], index: int, numbers: list[int], path: PathLike) -> np.ndarray:
    try:
        fields = [row[index] for row in rows]
        if "_" not in "".join(fields):
            return np.array(fields, float)
    except (ValueError, IndexError):
        pass
    values = np.empty(len(rows), complex)
    for place, row in enumerate(rows):
        if index >= len(row):
            raise InputError(
                f"Line {numbers[place]} of {path} has no column {index + 1}. It is blank, or the "
                "file is cut off."
            )
        try:
            values[place] = number(row[index].strip() or "nan")
        except ValueError:
            raise InputError(
                f"Line {numbers[place]} of {path} has {row[index].strip()[:40]!r} where a number "
                "should be."
            ) from None
    return (
        values
        if any(re.search(r"\d[ij]", row[index], re.IGNORECASE) for row in rows)
        else values.real
    )
