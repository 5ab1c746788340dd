"""GWOSC's text files: a header with the times, and then one sample on each line."""

import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.core.limits import check_size
from tfpercival.core.series import TimeSeries
from tfpercival.data.detector_names import detector_in
from tfpercival.data.files import PathLike
from tfpercival.data.strain.containers import Request
from tfpercival.data.text import ends_in_a_leap, open_text, parse_number

_HEADER_CHARACTERS = 4096  # GWOSC writes three lines, and a user may have added some.
_DECIMAL = r"\d+(?:\.\d+)?"
_RATE = re.compile(rf"(?P<rate>{_DECIMAL})\s+samples\s+per\s+second", re.I)
_SPAN = re.compile(rf"starting\s+GPS\s+({_DECIMAL})\s+duration\s+({_DECIMAL})", re.I)
_DETECTOR = re.compile(r"\bfor\s+(?P<code>[A-Z]\d)\b")  # An event's name may hold a version, V1.
_ENDING = re.compile(r"[.,eEdD]?[^.,eEdD]*$")  # A number's exponent, or else its decimals.


def read_gwosc_text(path: PathLike, request: Request) -> TimeSeries | None:
    """Read the samples under GWOSC's header, as far as is needed. Any other text gives `None`."""
    with open_text(path) as text:
        header = " ".join(x for x in text.read(_HEADER_CHARACTERS).split("\n") if "#" in x[:3])
        rate = _RATE.search(header)
        span = _SPAN.search(header)
        if not (rate and span and float(rate["rate"])):
            return None
        start, duration = map(float, span.groups())
        dt = 1 / float(rate["rate"])
        count = round(duration / dt)
        part = request.stretch(path, start, dt, count)
        check_size(f"{path}, as far as that time,", part.stop)
        text.seek(0)
        lines = (line for line in text if "#" not in line and not line.isspace())
        strain = np.fromiter(_samples(itertools.islice(lines, part.start, part.stop)), float)
        if part.stop == count and re.match(r"\s*[-+]?\d", next(lines, "")):
            raise InputError(f"{path} has more samples than the {duration:g} s of its header.")
    if len(strain) < part.stop - part.start or (part.stop == count and ends_in_a_leap(strain)):
        raise InputError(
            f"{path} is cut off: its header promises {duration:g} s, but its samples end early."
        )
    named = _DETECTOR.search(header)
    detector = detector_in(f"{named['code']}:" if named else header)
    return TimeSeries(strain, start + part.start * dt, dt, str(path), detector)


def _samples(lines: Iterable[str]) -> Iterator[float]:
    """With no line end after it, a number is whole if it ends in the form of the one before."""
    for before, line in itertools.pairwise(itertools.chain([""], lines)):
        if not line[-1].isspace() and _form(line) != _form(before):
            raise InputError(
                f"The text seems cut off within its last number, {line[:40]}. Fetch it again or, "
                "if that number is whole, end its line."
            )
        try:
            yield float(line)  # It is ten times as fast, and there may be millions.
        except ValueError:
            yield _unusual(line.strip())


def _form(number: str) -> str:
    return re.sub(r"\d", "0", _ENDING.findall(number.strip())[0])


def _unusual(sample: str) -> float:
    try:
        return parse_number(sample).real
    except ValueError:
        raise InputError(f"{sample[:40]!r} stands where a sample should be.") from None
