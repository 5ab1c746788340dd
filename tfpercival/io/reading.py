"""`read`: one way in for strain."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tfpercival.core.arrays import finite_array
from tfpercival.core.errors import InputError
from tfpercival.core.series import FrequencySeries, Series, TimeSeries
from tfpercival.io.columns import Columns, role_of, words
from tfpercival.io.containers import Request, read_frames, read_gwosc_text, read_hdf5
from tfpercival.io.files import PathLike, kind_of, reading
from tfpercival.io.numpy_files import as_table, read_arrays
from tfpercival.io.objects import as_series, detector_in
from tfpercival.io.text import read_table

# Names under which an .npz file may give the start and the sample rate, or the time step.
_START_KEYS = ("start", "t0", "start_time", "gps_start")
_RATE_KEYS = ("sample_rate", "fs", "sampling_frequency")
_STEP_KEYS = ("dt", "delta_t")
# Strain changes sign or sits on an offset. A long positive series with a wide range is a PSD.
_SHORTEST_NOISE_CURVE = 65
_NOISE_CURVE_RANGE = 10
_MOST_JITTER = 0.3  # In steps. Rounded times stay within it, but one missing sample makes 0.5.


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
    detector = series.detector or detector or detector_in(Path(series.name).name)
    return replace(series, detector=detector)


def _from_file(path: PathLike, request: Request) -> Series:
    kind = kind_of(path)
    if kind == "hdf5":
        return read_hdf5(path, request)
    if kind == "gwf":
        return read_frames(path, request)
    if kind == "text":
        return read_gwosc_text(path, request) or _from_table(read_table(path), request)
    arrays = read_arrays(path, kind)
    request = _with_stored_times(request, arrays)
    return _from_table(as_table(arrays, str(path)), request)


def _with_stored_times(request: Request, arrays: dict[str, np.ndarray]) -> Request:
    """Take the sample rate and the start from a file's scalars, unless the user gave them."""

    def stored(keys: tuple[str, ...]) -> float | None:
        return next((float(arrays[key].item()) for key in keys if key in arrays), None)

    step = stored(_STEP_KEYS)
    rate = stored(_RATE_KEYS) if request.sample_rate is None else request.sample_rate
    if not rate and step:
        rate = 1 / step
    start = stored(_START_KEYS) if request.start is None else request.start
    return replace(request, sample_rate=rate, start=start)


def _from_table(table: Columns, request: Request) -> Series:
    if len(table.titles) == 1:
        return _from_bare_samples(table, request)
    if not table.having("frequency") and not table.having("time"):
        table = Columns(table.name, _conventional_titles(table), table.column)
    if table.having("frequency"):
        frequencies = table.axis(min(table.having("frequency")), "frequency")
        return FrequencySeries(frequencies, _complex_strain(table), table.name)
    return _from_timed_samples(table, request)


def _from_bare_samples(table: Columns, request: Request) -> TimeSeries:
    rate = request.sample_rate or 0
    if not rate > 0 or request.start is None:
        raise InputError(
            f"{table.name} has samples but no times. Give --sample-rate and --start, or add a "
            "column of times or frequencies."
        )
    return TimeSeries(table.real_column(0), request.start, 1 / rate, table.name)


def _from_timed_samples(table: Columns, request: Request) -> TimeSeries:
    """Take the column that was asked for, or else one whose title says strain or a detector."""
    axis = min(table.having("time"))
    titles = [title or f"column {index + 1}" for index, title in enumerate(table.titles)]
    others = {title: index for index, title in enumerate(titles) if index != axis}
    likely = [title for title in others if role_of(title) == "strain" or detector_in(title)]
    title = request.choose(table.name, likely if likely and not request.channel else list(others))
    times = table.axis(axis, "time")
    strain = table.real_column(others[title])
    _refuse_noise_curve(strain, table.name)
    return replace(_evenly_sampled(times, strain, table.name), detector=detector_in(title))


def _conventional_titles(table: Columns) -> list[str]:
    """Without a header, the first column is the axis, and complex strain means frequency."""
    width = len(table.titles)
    steps = np.diff(table.real_column(0))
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
            return table.column(only)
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
