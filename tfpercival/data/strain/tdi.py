"""LISA's TDI channels, in the layouts of the LISA Data Challenge (LDC) and in plain tables."""

import bisect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError, check_duration, check_size
from tfpercival.core.series import (
    SECONDS_AFTER,
    SECONDS_BEFORE,
    TO_AET,
    FrequencySeries,
    OrbitTable,
    TdiSeries,
    check_time,
)
from tfpercival.data.columns import Columns
from tfpercival.data.files import PathLike
from tfpercival.data.strain.containers import Request
from tfpercival.data.strain.injections import generation_in, orbits_in, truth_in

_RADLER = "H5LISA/PreProcess/TDIdata"
_SANGRIA = "obs/tdi"
_MOJITO = "tdis"
# A column's title, such as X, tdi_A, Y2 or E [1]. The number is the generation.
_TITLE = re.compile(r"\W*(?:tdi[ _]?)?([XYZAET])(?:_?(1\.5|1|2)(?:\.0)?)?(?:\W.*)?", re.IGNORECASE)
_CHANNEL_SETS = ("XYZ", "AET", "AE")
# Samples that are closer than this many seconds are not LISA's.
_SHORTEST_STEP = 0.2
_MOST_JITTER = 0.01
# Mojito's orbits are in equatorial axes. This is the ecliptic's tilt in 2000, by the IAU (2006).
_OBLIQUITY = np.radians(84381.406 / 3600)


def read_tdi_hdf5(path: PathLike, request: Request) -> TdiSeries | None:
    """`None` if the file has no LDC layout. The request's channel may name another table in it."""
    with h5py.File(path, "r") as file:
        if request.channel is None and f"{_MOJITO}/X2" in file:
            return _read_mojito(file, request)
        names = (_SANGRIA, _RADLER) if request.channel is None else (request.channel,)
        tables = [file[name] for name in names if isinstance(file.get(name), h5py.Dataset)]
        for table in tables:
            if "t" in (table.dtype.names or ()):
                return _read_compound(table, str(path), request)
            if table.name == f"/{_RADLER}":
                return _read_radler(table, str(path), request)
    return None


def tdi_in_table(table: Columns, request: Request) -> TdiSeries | None:
    """`None` unless it has a time and TDI's channels. Four untitled columns are t, X, Y, Z."""
    if request.channel is not None:
        return None
    if table.titles == [""] * 4 and _is_slow(table.rows(slice(100)).column(0)):
        table = replace(table, titles=["t", *"XYZ"])
    if not table.having("time"):
        return None
    axis = table.having("time")[0]
    tried = {i: _TITLE.fullmatch(title) for i, title in enumerate(table.titles) if i != axis}
    matches = {index: match for index, match in tried.items() if match}
    places = {match[1].upper(): index for index, match in matches.items()}
    channels = _channels_among(places)
    if channels is None:
        return None
    if len(places) < len(matches):
        raise InputError(f"{table.name} has a TDI channel twice: {', '.join(table.titles)}.")
    times = table.axis(axis, "time")
    rows = _wanted(times.__getitem__, len(times), table.name, request.time)
    columns = {name: table.rows(rows).real_column(places[name]) for name in channels}
    stated = matches[places[channels[0]]][2]
    return _series(times[rows], columns, table.name, int(stated[0]) if stated else None)


def as_tdi(data: Any, model: str) -> TdiSeries:
    """What a user gave to a model of this name, if it is TDI data."""
    if isinstance(data, TdiSeries):
        return data
    # Three columns with no titles are read as a spectrum, but no LISA spectrum has such steps.
    if isinstance(data, FrequencySeries) and _is_slow(data.frequencies):
        columns = {"A": data.strain.real, "E": data.strain.imag}
        return _series(data.frequencies, columns, data.name, None)
    raise InputError(
        f"{model} takes LISA's TDI channels, and not {getattr(data, 'name', type(data).__name__)}. "
        "Give what tfpercival.read makes of a file of the LISA Data Challenge, or of a table with "
        "the columns t, X, Y, Z or t, A, E."
    )


def _is_slow(times: np.ndarray) -> bool:
    steps = np.diff(times.real)
    return len(steps) > 1 and bool(np.all(steps >= _SHORTEST_STEP))


def _channels_among(names: Mapping[str, Any] | Sequence[str]) -> str | None:
    return next((each for each in _CHANNEL_SETS if set(each) <= set(names)), None)


def _read_compound(table: h5py.Dataset, name: str, request: Request) -> TdiSeries:
    """Sangria's and Spritz's layout, which says its generation only in an injection's file."""
    channels = _channels_among(table.dtype.names)
    if channels is None or table.size != len(table):
        raise InputError(
            f"{name} has the fields {', '.join(table.dtype.names)} in {table.name}, of shape "
            f"{table.shape}. One row of t, X, Y, Z is needed for each time."
        )
    wanted = _wanted(lambda row: np.ravel(table[row])["t"][0], len(table), name, request.time)
    rows = table[wanted].ravel()
    columns = {channel: rows[channel] for channel in channels}
    series = _series(rows["t"], columns, name, generation_in(table.file))
    return replace(series, orbits=orbits_in(table.file), truth=truth_in(table.file))


def _read_radler(table: h5py.Dataset, name: str, request: Request) -> TdiSeries:
    if table.ndim != 2 or table.shape[1] != 4 or table.dtype.kind != "f":
        raise InputError(f"{name} must have rows of t, X, Y, Z in {_RADLER}, not {table.shape}.")
    times, *columns = table[_wanted(lambda row: table[row, 0], len(table), name, request.time)].T
    return _series(times, dict(zip("XYZ", columns, strict=True)), name, 1)


def _read_mojito(file: h5py.File, request: Request) -> TdiSeries:
    """Its channels are in Hz, its gaps are flagged, and it comes with its own orbits."""
    group = file[_MOJITO]
    if missing := [name for name in ("Y2", "Z2") if name not in group]:
        raise InputError(f"{file.filename} lacks {_MOJITO}/{missing[0]}.")
    laser = _number(file, "laser_frequency", "/", _MOJITO)
    start, step = _sampling(file, _MOJITO)
    rows = _wanted(lambda row: start + step * row, len(group["X2"]), file.filename, request.time)
    columns = {name: group[f"{name}2"][rows] / laser for name in "XYZ"}
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(f"The channels in {file.filename} differ in length.")
    if "tdi_flags" in group:
        columns["X"][group["tdi_flags"][rows] != 0] = np.nan
    times = start + step * np.arange(rows.start, rows.stop)
    return replace(_series(times, columns, file.filename, 2), orbits=_mojito_orbits(file))


def _mojito_orbits(file: h5py.File) -> OrbitTable | None:
    if "orbits" not in file:
        return None
    names = [f"orbits/sc_position_{spacecraft}" for spacecraft in (1, 2, 3)]
    shapes: set[tuple[int, ...]] = {getattr(file.get(name), "shape", ()) for name in names}
    shape = shapes.pop()
    if shapes or len(shape) != 2 or shape[0] < 2 or shape[1] != 3:
        raise InputError(f"{file.filename} needs positions of shape (N, 3) in {', '.join(names)}.")
    check_size(file.filename, shape[0])
    start, step = _sampling(file, "orbits")
    x, y, z = np.transpose([file[name][()] for name in names], (2, 0, 1))
    cosine = np.cos(_OBLIQUITY)
    sine = np.sin(_OBLIQUITY)
    positions = np.stack([x, cosine * y + sine * z, cosine * z - sine * y], 1)
    if not np.isfinite(positions).all():
        raise InputError(f"The orbits in {file.filename} hold NaN or infinity.")
    return OrbitTable(start + step * np.arange(shape[0]), positions)


def _sampling(file: h5py.File, group: str) -> tuple[float, float]:
    start, step = (_number(file, key, f"{group}/sampling", group, "/") for key in ("t0", "dt"))
    return start, step


def _number(file: h5py.File, key: str, *groups: str) -> float:
    """An attribute, or a dataset of one number, in the first of these groups that has it."""
    for group in (file[name] for name in groups if name in file):
        if key in group.attrs:
            return float(np.ravel(group.attrs[key])[0])
        if isinstance(group, h5py.Group) and getattr(group.get(key), "size", 0) == 1:
            return float(np.ravel(group[key])[0])
    raise InputError(f"{file.filename} lacks the attribute {key} of {groups[0]}.")


def _wanted(time_of: Callable[[int], float], count: int, name: str, time: float | None) -> slice:
    """The rows that an analysis can use. Only a few times are read to find them."""
    rows = slice(0, count)
    if time is not None and count:
        last = time_of(count - 1)
        check_time(time, name, time_of(0), last)
        bounds = (min(time, last) - SECONDS_BEFORE, time + SECONDS_AFTER)
        first, stop = (bisect.bisect(range(count), each, key=time_of) for each in bounds)
        rows = slice(max(first - 1, 0), stop)
    check_size(name, rows.stop - rows.start)
    return rows


def _series(
    times: FloatArray, columns: Mapping[str, FloatArray], name: str, generation: int | None
) -> TdiSeries:
    """Rows that are missing become gaps."""
    steps = np.diff(times)
    if len(steps) < 1 or not np.all(steps > 0):
        raise InputError(f"{name} needs two or more times, which must rise from row to row.")
    check_duration(name, times[-1] - times[0])
    counts = np.r_[0, np.cumsum(np.rint(steps / np.median(steps)).astype(int))]
    dt = (times[-1] - times[0]) / counts[-1]
    jitter = abs(times - times[0] - dt * counts) / dt
    if jitter.max() > _MOST_JITTER:
        raise InputError(
            f"{name} is not evenly sampled: the time {times[jitter.argmax()]:.12g} lies between "
            f"two steps of {dt:.6g} s. Write times with enough digits."
        )
    check_size(name, counts[-1])
    given = np.array(list(columns.values()), float)
    channels = np.full((len(given), counts[-1] + 1), np.nan)
    with np.errstate(invalid="ignore"):
        channels[:, counts] = TO_AET @ given if "X" in columns else given
    return TdiSeries(channels, float(times[0]), float(dt), name, generation)
