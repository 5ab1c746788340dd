"""`read`: one way in for strain."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tfpercival.core.arrays import finite_array
from tfpercival.core.errors import InputError
from tfpercival.core.series import UNNAMED, FrequencySeries, Series, TdiSeries, check_generation
from tfpercival.core.times import gps_seconds
from tfpercival.data.columns import Columns, as_table, read_arrays
from tfpercival.data.detector_names import detector_in
from tfpercival.data.files import PathLike, kind_of, reading
from tfpercival.data.strain.containers import Request, read_hdf5
from tfpercival.data.strain.frames import read_frames
from tfpercival.data.strain.objects import as_series
from tfpercival.data.strain.tables import read_gwosc_text, series_in_table
from tfpercival.data.strain.tdi import as_tdi, read_tdi_hdf5, tdi_in_table
from tfpercival.data.text import read_table

# Names under which an .npz file may give the start and the sample rate, or the time step.
_START_KEYS = ("start", "t0", "start_time", "gps_start")
_RATE_KEYS = ("sample_rate", "fs", "sampling_frequency")
_STEP_KEYS = ("dt", "delta_t")


def read(
    source: Any,
    *,
    time: Any = None,
    detector: str | None = None,
    channel: str | None = None,
    sample_rate: float | None = None,
    start: Any = None,
    generation: int | None = None,
) -> Series | TdiSeries:
    """Read strain, in time or in frequency, or LISA's TDI channels.

    Args:
        source: An HDF5, frame, NumPy or text file; a NumPy array; or a gwpy, PyCBC or bilby object.
        time: The time of the event, in seconds or as a date. Only the stretch around it is read
            from a long file.
        detector: Picks a channel or a column, and names the detector where the file does not.
        channel: The channel, dataset or column to take, where there are several.
        sample_rate: In Hz, for samples that come without times.
        start: The time of the first such sample, or of the segment that a spectrum was made from.
        generation: That of the TDI, 1 or 2. By default it is told from the file or its noise.
    """
    if sample_rate is not None:
        finite_array(sample_rate, "sample_rate")
    time = None if time is None else gps_seconds(time)
    start = None if start is None else gps_seconds(start, "start")
    if detector and len(detector) == 2:
        detector = detector.upper()
    request = Request(time, detector, channel, sample_rate, start)
    check_generation(generation)
    series = source if isinstance(source, TdiSeries) else as_series(source)
    if series is None and isinstance(source, np.ndarray):
        series = _from_table(as_table({"": source}, UNNAMED), request)
    elif series is None:
        with reading(source):
            series = _from_file(source, request)
    if generation is not None:
        return replace(as_tdi(series, "generation"), generation=generation)
    if isinstance(series, TdiSeries):
        return series
    if detector and series.detector and detector != series.detector:
        raise InputError(
            f"{series.name} says that it is from {series.detector}, but was given as {detector}."
        )
    if start is not None and isinstance(series, FrequencySeries) and not series.epoch:
        series = replace(series, epoch=start)
    detector = series.detector or detector or detector_in(Path(series.name).name)
    return replace(series, detector=detector)


def _from_file(path: PathLike, request: Request) -> Series | TdiSeries:
    kind = kind_of(path)
    if kind == "hdf5":
        return read_tdi_hdf5(path, request) or read_hdf5(path, request)
    if kind == "gwf":
        return read_frames(path, request)
    if kind == "text":
        return read_gwosc_text(path, request) or _from_table(read_table(path), request)
    arrays = read_arrays(path, kind)
    request = _with_stored_times(request, arrays)
    return _from_table(as_table(arrays, str(path)), request)


def _from_table(table: Columns, request: Request) -> Series | TdiSeries:
    return tdi_in_table(table, request) or series_in_table(table, request)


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
