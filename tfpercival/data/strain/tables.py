"""Strain in columns of numbers, in time or in frequency, and in GWOSC's text files."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from tfpercival.core.errors import InputError, check_size
from tfpercival.core.series import FrequencySeries, Series, TimeSeries
from tfpercival.data.columns import Columns, role_of, words
from tfpercival.data.detector_names import detector_in
from tfpercival.data.files import PathLike
from tfpercival.data.strain.containers import SECONDS_AROUND_EVENT, Request
from tfpercival.data.text import ends_in_a_leap, open_text, parse_number

# Strain changes sign or sits on an offset. A long positive series with a wide range is a PSD.
_SHORTEST_NOISE_CURVE = 65
_NOISE_CURVE_RANGE = 10
_MOST_JITTER = 0.3  # In steps. Rounded times stay within it, but one missing sample makes 0.5.
_ROWS_FOR_ORDER = 2**16  # This many rows show whether a first column is an axis.
_HEADER_CHARACTERS = 4096  # GWOSC writes three lines, and a user may have added some.
_DECIMAL = r"\d+(?:\.\d+)?"
_RATE = re.compile(rf"(?P<rate>{_DECIMAL})\s+samples\s+per\s+second", re.I)
_SPAN = re.compile(rf"starting\s+GPS\s+({_DECIMAL})\s+duration\s+({_DECIMAL})", re.I)
_DETECTOR = re.compile(r"\bfor\s+(?P<code>[A-Z]\d)\b")  # An event's name may hold a version, V1.
_ENDING = re.compile(r"[.,eEdD]?[^.,eEdD]*$")  # A number's exponent, or else its decimals.


def series_in_table(table: Columns, request: Request) -> Series:
    """Tell from the titles, or else from the width, what the columns hold."""
    if len(table.titles) == 1:
        return _from_bare_samples(table, request)
    if not table.having("frequency") and not table.having("time"):
        table = Columns(table.name, _conventional_titles(table), table.column)
    if table.having("frequency"):
        frequencies = table.axis(table.axis_index("frequency"), "frequency")
        return FrequencySeries(frequencies, _complex_strain(table), table.name)
    return _from_timed_samples(table, request)


def _from_bare_samples(table: Columns, request: Request) -> TimeSeries:
    rate = request.sample_rate or 0
    if not rate > 0 or request.start is None:
        raise InputError(
            f"{table.name} has samples but no times. Give --sample-rate and --start, or add a "
            "column of times or frequencies."
        )
    part = request.stretch(table.name, request.start, 1 / rate, len(table.column(0)))
    start = request.start + part.start / rate
    return TimeSeries(table.rows(part).real_column(0), start, 1 / rate, table.name)


def _from_timed_samples(table: Columns, request: Request) -> TimeSeries:
    """Take the column that was asked for, or else one whose title says strain or a detector."""
    axis = table.axis_index("time")
    titles = [title or f"column {index + 1}" for index, title in enumerate(table.titles)]
    others = {title: index for index, title in enumerate(titles) if index != axis}
    likely = [title for title in others if role_of(title) == "strain" or detector_in(title)]
    title = request.choose(table.name, likely if likely and not request.channel else list(others))
    if titles.count(title) > 1:
        raise table.repeated(title)
    table = _around_event(table, axis, request)
    times = table.axis(axis, "time")
    strain = table.real_column(others[title])
    _refuse_noise_curve(strain, table.name)
    return replace(_evenly_sampled(times, strain, table.name), detector=detector_in(title))


def _around_event(table: Columns, axis: int, request: Request) -> Columns:
    """Keep the rows that an analysis can use, judging their times by the first and the last."""
    times = table.column(axis)
    if request.time is None or len(times) < 2:
        return table
    first, last = times[[0, -1]].real * table.unit(axis, "time")
    if not 2 * SECONDS_AROUND_EVENT < last - first < np.inf:
        return table
    dt = (last - first) / (len(times) - 1)
    return table.rows(request.stretch(table.name, first, dt, len(times)))


def _conventional_titles(table: Columns) -> list[str]:
    """Without a header, the first column is the axis, and complex strain means frequency."""
    width = len(table.titles)
    steps = np.diff(table.rows(slice(_ROWS_FOR_ORDER)).real_column(0))
    is_ordered = len(steps) > 0 and (np.all(steps >= 0) or np.all(steps <= 0))
    if width > 3 or not is_ordered:
        raise InputError(
            f"{table.name} has {width} columns and no header, and they are not an ordered axis "
            "followed by strain. Add a header such as: frequency real imag, or: time strain"
        )
    if width == 3:
        return ["frequency", "real", "imag"]
    return ["frequency" if np.iscomplexobj(table.column(1)) else "time", "strain"]


def _complex_strain(table: Columns) -> np.ndarray:
    """Join real and imaginary parts, or amplitude and phase, or take a column that is complex."""
    match table.having("real"), table.having("imaginary"):
        case [real], [imaginary]:
            strain = table.real_column(real).astype(complex)
            strain.imag = table.real_column(imaginary)
            return strain
    match table.having("amplitude"), table.having("phase"):
        case [amplitude], [phase]:
            unit = np.pi / 180 if {"deg", "degrees"} & set(words(table.titles[phase])) else 1
            return table.real_column(amplitude) * np.exp(1j * table.real_column(phase) * unit)
    others = [index for index, title in enumerate(table.titles) if role_of(title) != "frequency"]
    match table.having("strain") or others:
        case [only] if np.iscomplexobj(table.column(only)):
            return np.array(table.column(only))
    raise InputError(
        f"{table.name} has the columns {', '.join(table.titles)}, but strain in frequency needs "
        "one named real and one named imag, or one of complex numbers. If it is a noise curve, "
        "give it with --psd."
    )


def _refuse_noise_curve(values: np.ndarray, name: str) -> None:
    is_long_and_positive = len(values) >= _SHORTEST_NOISE_CURVE and np.all(values > 0)
    if is_long_and_positive and values.max() > _NOISE_CURVE_RANGE * values.min():
        raise InputError(
            f"{name} is positive throughout, like a noise curve and unlike strain. Give a noise "
            "curve with --psd."
        )


def _evenly_sampled(times: np.ndarray, strain: np.ndarray, name: str) -> TimeSeries:
    """Sort samples by time, and find their start and step. Uneven times are refused."""
    order = np.argsort(times, kind="stable")
    times = times[order]
    if len(times) < 2 or times[0] == times[-1]:
        raise InputError(f"{name} has fewer than two different times.")
    # A line through all the times averages out the rounding of each.
    indices = np.arange(len(times))
    dt, offset = np.polyfit(indices, times - times[0], 1)
    if np.abs(times - times[0] - offset - dt * indices).max() > _MOST_JITTER * dt:
        worst = np.abs(np.diff(times) - dt).argmax()
        raise InputError(
            f"{name} is not evenly sampled: the time {times[worst]:.12g} is followed by "
            f"{times[worst + 1]:.12g}. Fill gaps with NaN, and write times with enough digits."
        )
    return TimeSeries(strain[order], float(times[0] + offset), float(dt), name)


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
