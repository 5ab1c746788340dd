"""`read`: one way in for strain."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from tfpercival.core.arrays import finite_array
from tfpercival.core.errors import InputError
from tfpercival.core.series import FrequencySeries, Series, TimeSeries
from tfpercival.io.columns import Columns, words
from tfpercival.io.containers import Request, read_frames, read_gwosc_text, read_hdf5
from tfpercival.io.files import kind_of, reading
from tfpercival.io.numpy_files import as_table, read_arrays
from tfpercival.io.objects import as_series, detector_in
from tfpercival.io.text import read_table

# Names under which an .npz file may give the start and the sample rate, or the time step.
_START_KEYS, _RATE_KEYS, _STEP_KEYS = (
    ("start", "t0", "start_time", "gps_start"),
    ("sample_rate", "fs", "sampling_frequency"),
    ("dt", "delta_t"),
)


def read(
    source: Any,
    *,
    time: float | None = None,
    detector: str | None = None,
    channel: str | None = None,
    sample_rate: float | None = None,
    start: float | None = None,
) -> Series:
    """Read strain, in time or in frequency.

    Args:
        source: An HDF5, frame, NumPy or text file; a NumPy array; or a gwpy, PyCBC or bilby object.
        time: The time of the event. Only the stretch around it is read from a long file.
        detector: Picks a channel or a column, and names the detector where the file does not.
        channel: The channel, dataset or column to take, where there are several.
        sample_rate, start: In Hz and seconds, for samples that come without times.
    """
    for name, value in (("time", time), ("sample_rate", sample_rate), ("start", start)):
        if value is not None:
            finite_array(value, name)
    request = Request(time, detector, channel, sample_rate, start)
    series = as_series(source)
    if series is None and isinstance(source, np.ndarray):
        series = _from_table(as_table({"": source}, "The strain"), request)
    elif series is None:
        with reading(source):
            series = _from_file(source, request)
    if detector and series.detector and detector != series.detector:
        raise InputError(
            f"{series.name} says that it is from {series.detector}, but was given as {detector}."
        )
    return dataclasses.replace(
        series, detector=series.detector or detector or detector_in(Path(series.name).name)
    )


def _from_file(path: Any, request: Request) -> Series:
    kind = kind_of(path)
    if kind == "hdf5":
        return read_hdf5(path, request)
    if kind == "gwf":
        return read_frames(path, request)
    if kind == "text":
        return read_gwosc_text(path, request) or _from_table(read_table(path), request)
    arrays = read_arrays(path, kind)

    def stored(keys: tuple[str, ...], given: float | None) -> float | None:
        return next(
            (float(arrays[key].item()) for key in keys if key in arrays and given is None), given
        )

    step = stored(_STEP_KEYS, None)
    rate = stored(_RATE_KEYS, request.sample_rate) or (1 / step if step else None)
    request = dataclasses.replace(
        request, start=stored(_START_KEYS, request.start), sample_rate=rate
    )
    return _from_table(as_table(arrays, str(path)), request)


def _from_table(table: Columns, request: Request) -> Series:
    name, width = table.name, len(table.titles)
    if width == 1:
        if not (request.sample_rate or 0) > 0 or request.start is None:
            raise InputError(
                f"{name} has samples but no times. Give --sample-rate and --start, or add a "
                "column of times or frequencies."
            )
        return TimeSeries(table.real_column(0), request.start, 1 / (request.sample_rate or 0), name)
    if not table.having("frequency") and not table.having("time"):
        table = _with_conventional_titles(table)
    if table.having("frequency"):
        return FrequencySeries(
            table.axis(table.having("frequency")[0], "frequency"), _complex_strain(table), name
        )
    axis = table.having("time")[0]
    others = {
        title or f"column {index + 1}": index
        for index, title in enumerate(table.titles)
        if index != axis
    }
    named = [
        title
        for title, index in others.items()
        if index in table.having("strain") or detector_in(title)
    ]
    title = request.choose(name, list(others) if request.channel else named or list(others))
    return _evenly_sampled(
        table.axis(axis, "time"), table.real_column(others[title]), name, detector_in(title)
    )


def _with_conventional_titles(table: Columns) -> Columns:
    """Without a header, the first column is the axis, and complex strain means frequency."""
    width, first = len(table.titles), np.diff(table.real_column(0))
    if width > 3 or len(first) == 0 or not (np.all(first >= 0) or np.all(first <= 0)):
        raise InputError(
            f"{table.name} has {width} columns and no header, and they are not an ordered axis "
            "followed by strain. Add a header such as: frequency real imag, or: time strain"
        )
    if width == 3:
        return Columns(table.name, ["frequency", "real", "imag"], table.column)
    return Columns(
        table.name,
        ["frequency" if np.iscomplexobj(table.column(1)) else "time", "strain"],
        table.column,
    )


def _complex_strain(table: Columns) -> np.ndarray:
    found = {
        role: table.having(role) for role in ("real", "imaginary", "amplitude", "phase", "strain")
    }
    if len(found["real"]) == len(found["imaginary"]) == 1:
        strain = table.real_column(found["real"][0]).astype(complex)
        strain.imag = table.real_column(found["imaginary"][0])
        return strain
    if len(found["amplitude"]) == len(found["phase"]) == 1:
        degrees = {"deg", "degrees"} & set(words(table.titles[found["phase"][0]]))
        return table.real_column(found["amplitude"][0]) * np.exp(
            1j * table.real_column(found["phase"][0]) * (np.pi / 180 if degrees else 1)
        )
    others = found["strain"] or [
        index for index in range(len(table.titles)) if index not in table.having("frequency")
    ]
    if len(others) == 1 and np.iscomplexobj(strain := table.column(others[0])):
        return strain
    raise InputError(
        f"{table.name} has the columns {', '.join(table.titles)}, but strain in frequency needs "
        "one named real and one named imag, or one of complex numbers. If it is a noise curve, "
        "give it with --psd."
    )


def _evenly_sampled(
    times: np.ndarray, strain: np.ndarray, name: str, detector: str | None
) -> TimeSeries:
    if len(strain) > 64 and np.all(strain > 0) and strain.max() > 10 * strain.min():
        raise InputError(
            f"{name} is positive throughout, like a noise curve and unlike strain. Give a noise "
            "curve with --psd."
        )
    order = np.argsort(times, kind="stable")
    times, count = times[order], len(times)
    if count < 2 or times[0] == times[-1]:
        raise InputError(f"{name} has fewer than two different times.")
    # A line through all the times averages out the rounding of each.
    dt, offset = np.polyfit(np.arange(count), times - times[0], 1)
    if np.abs(times - times[0] - offset - dt * np.arange(count)).max() > 0.3 * dt:
        worst = np.abs(np.diff(times) - dt).argmax()
        raise InputError(
            f"{name} is not evenly sampled: the time {times[worst]:.12g} is followed by "
            f"{times[worst + 1]:.12g}. Fill gaps with NaN, and write times with enough digits."
        )
    return TimeSeries(strain[order], float(times[0] + offset), float(dt), name, detector)
