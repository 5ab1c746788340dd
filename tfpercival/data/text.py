"""A user's text, plain or gzipped, and the numbers in it."""

import gzip
import io
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager

import charset_normalizer
import numpy as np

from tfpercival.core.errors import InputError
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
