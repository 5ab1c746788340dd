"""Strain in formats that carry its times: HDF5, frames and GWOSC's text."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import h5py
import numpy as np

from tfpercival.core.errors import InputError, require
from tfpercival.core.series import FrequencySeries, Series, TimeSeries
from tfpercival.io.fields import parse_number
from tfpercival.io.files import PathLike, check_size, text_lines
from tfpercival.io.objects import detector_in

# An analysis uses at most this many seconds to each side of an event, to estimate the noise.
SECONDS_AROUND_EVENT = 256.0
# Slower series are a space mission's, whose signals last for days.
_SLOWEST_GROUND_RATE = 100.0
_NOMINAL_FRAME_STEP = 2.0**-10  # The true step is known only once the frame has been read.
_GWOSC_HEADER_LINES = 20  # GWOSC writes three, and a user may have added some.
_DECIMAL = r"\d+(?:\.\d+)?"
_GWOSC_RATE = re.compile(rf"(?P<rate>{_DECIMAL})\s+samples\s+per\s+second", re.I)
_GWOSC_SPAN = re.compile(rf"starting\s+GPS\s+({_DECIMAL})\s+duration\s+({_DECIMAL})", re.I)


class _AxisKeys(NamedTuple):
    """These attributes of an HDF5 dataset give the step and the start of its axis."""

    step: str
    start: str | None


_AXIS_KEYS = (  # The first that a dataset has is used.
    _AxisKeys(step="delta_f", start=None),  # PyCBC, in frequency
    _AxisKeys(step="delta_t", start="start_time"),  # PyCBC, in time
    _AxisKeys(step="dx", start="x0"),  # gwpy
    _AxisKeys(step="Xspacing", start="Xstart"),  # GWOSC
)


@dataclass(frozen=True)
class Request:
    """The options of `read` say which channel and which stretch of a file are wanted."""

    time: float | None = None
    detector: str | None = None
    channel: str | None = None
    sample_rate: float | None = None
    start: float | None = None

    def stretch(self, path: PathLike, start: float, dt: float, length: int) -> slice:
        """Select the samples that an analysis at `time` can use."""
        if not (np.isfinite(start) and 0 < dt < np.inf):
            raise InputError(f"{path} has start time {start} and time step {dt}.")
        part = slice(0, length)
        if self.time is not None and dt < 1 / _SLOWEST_GROUND_RATE:
            if not start <= self.time <= start + dt * length:
                raise InputError(
                    f"The time {self.time:.3f} lies outside {path}, which runs from {start:.3f} "
                    f"to {start + dt * length:.3f}."
                )
            reach = SECONDS_AROUND_EVENT + 1  # The extra second is a margin for rounding.
            first = np.clip((self.time - reach - start) / dt, 0, length)
            last = np.clip((self.time + reach - start) / dt, 0, length)
            part = slice(int(first), int(last))
        check_size(path, part.stop - part.start)
        return part

    def choose(self, path: PathLike, channels: Sequence[str]) -> str:
        """Find the one channel that the options, or the lack of any other, single out."""
        found = list(channels)
        if self.channel is not None:
            found = [name for name in found if name == self.channel]
        elif len(found) > 1:
            found = [name for name in found if self.detector in (None, detector_in(name))]
            detectors = {detector_in(name) for name in found}
            if len(found) > 1 and len(detectors) == 1:
                found = [name for name in found if "STRAIN" in name.upper()]
        if len(found) != 1:
            wanted = f"no channel {self.channel}, only" if self.channel else "the channels"
            raise InputError(
                f"{path} has {wanted} {', '.join(channels[:12])}. Pick one with --channel, or "
                "with DETECTOR=FILE."
            )
        return found[0]


def read_hdf5(path: PathLike, request: Request) -> Series:
    """Read a dataset in GWOSC's, gwpy's or PyCBC's layout."""
    with h5py.File(path, "r") as file:
        candidates = _series_in(file, path)
        name = request.choose(path, list(candidates))
        dataset = file[name]
        keys = candidates[name]
        step = float(dataset.attrs[keys.step])
        start = float(dataset.attrs[keys.start]) if keys.start else 0.0
        detector = _hdf5_detector(file, name)
        if _is_spectrum(dataset, keys, path):
            check_size(path, len(dataset))
            frequencies = start + step * np.arange(len(dataset))
            strain = dataset[()]
            epoch = float(dataset.attrs.get("epoch", 0))
            return FrequencySeries(frequencies, strain, str(path), detector, epoch)
        part = request.stretch(path, start, step, len(dataset))
        return TimeSeries(dataset[part], start + part.start * step, step, str(path), detector)


def _series_in(file: h5py.File, path: PathLike) -> dict[str, _AxisKeys]:
    """Find the datasets that may be strain. GWOSC's data-quality flags are not."""
    found: dict[str, _AxisKeys] = {}

    def visit(name: str, item: h5py.HLObject) -> None:
        is_series = isinstance(item, h5py.Dataset) and item.ndim == 1 and item.dtype.kind in "fc"
        if is_series and not name.startswith("quality/"):
            for keys in _AXIS_KEYS:
                if keys.step in item.attrs:
                    found.setdefault(name, keys)

    file.visititems(visit)
    if not found:
        raise InputError(
            f"{path} holds no strain series in GWOSC's, gwpy's or PyCBC's layout. It has: "
            f"{', '.join(list(file)[:8]) or 'nothing'}."
        )
    return found


def _hdf5_detector(file: h5py.File, name: str) -> str | None:
    """Take the detector from GWOSC's metadata, or else from the dataset's name and channel."""
    if "meta/Detector" not in file:
        return detector_in(f"{name} {file[name].attrs.get('channel', '')}")
    label = file["meta/Detector"][()]
    return detector_in(label.decode() if isinstance(label, bytes) else label)


def _is_spectrum(dataset: h5py.Dataset, keys: _AxisKeys, path: PathLike) -> bool:
    """Go by the unit of the axis. Without one, complex values or a lack of start mean frequency."""
    likely_unit = "Hz" if dataset.dtype.kind == "c" or keys.start is None else "s"
    unit = str(dataset.attrs.get("xunit", likely_unit))
    if unit not in ("s", "Hz"):
        raise InputError(f"{path} has its axis in {unit!r}. Save it in s or Hz.")
    return unit == "Hz"


def read_frames(path: PathLike, request: Request) -> TimeSeries:
    """Read whole seconds of one channel of a `.gwf` file."""
    require("lalframe", "frames")
    frames = require("gwpy.io.gwf", "frames")
    channel = request.choose(path, frames.get_channel_names(str(path), backend="lalframe"))
    span = frames.data_segments([str(path)], channel, backend="lalframe").extent()
    start, end = map(float, span)
    dt = _NOMINAL_FRAME_STEP
    part = request.stretch(path, start, dt, round(float(abs(span)) / dt))
    first = max(start, np.floor(start + part.start * dt))
    last = min(end, np.ceil(start + part.stop * dt))
    read = require("gwpy.timeseries", "frames").TimeSeries.read
    data = read(str(path), channel, start=first, end=last, format="gwf", backend="lalframe")
    detector = detector_in(channel)
    return TimeSeries(data.value, float(data.x0.value), float(data.dx.value), str(path), detector)


def read_gwosc_text(path: PathLike, request: Request) -> TimeSeries | None:
    """Read one sample from each line under GWOSC's header. Any other text gives `None`."""
    with text_lines(path) as lines:
        top = list(itertools.islice(lines, _GWOSC_HEADER_LINES))
        header = " ".join(line for line in top if "#" in line[:3])
        rate = _GWOSC_RATE.search(header)
        span = _GWOSC_SPAN.search(header)
        if not (rate and span and float(rate["rate"])):
            return None
        start, duration = span.groups()
        dt = 1 / float(rate["rate"])
        part = request.stretch(path, float(start), dt, round(float(duration) / dt))
        samples = (line for line in itertools.chain(top, lines) if "#" not in line and line.strip())
        wanted = itertools.islice(samples, part.start, part.stop)
        strain = np.fromiter(map(_parse_sample, wanted), float)
    if len(strain) < part.stop - part.start:
        raise InputError(
            f"{path} is cut off: its header promises {duration} s, but its samples end early."
        )
    return TimeSeries(strain, float(start) + part.start * dt, dt, str(path), detector_in(header))


def _parse_sample(line: str) -> float:
    """Try `float` first, because it is far faster and a file may have millions of lines."""
    try:
        return float(line)
    except ValueError:
        try:
            return parse_number(line.strip()).real
        except ValueError:
            raise InputError(f"{line.strip()[:40]!r} stands where a sample should be.") from None
