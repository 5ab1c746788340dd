"""Strain in formats that carry its times: HDF5, frames and GWOSC's text."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.core.extras import require
from tfpercival.core.series import FrequencySeries, Series, TimeSeries
from tfpercival.io.files import PathLike, check_size, text_lines
from tfpercival.io.objects import detector_in
from tfpercival.io.text import number

# The attributes that give a dataset's step and start: GWOSC's, gwpy's, and PyCBC's two.
_AXES = (("Xspacing", "Xstart"), ("dx", "x0"), ("delta_t", "start_time"), ("delta_f", None))
# An analysis uses at most this many seconds to each side of an event, to estimate the noise.
SECONDS_AROUND_EVENT = 256.0
# Slower series are a space mission's, whose signals last for days.
_SLOWEST_GROUND_RATE = 100.0


@dataclass(frozen=True)
class Request:
    """The options of `read`."""

    time: float | None = None
    detector: str | None = None
    channel: str | None = None
    sample_rate: float | None = None
    start: float | None = None

    def stretch(self, path: PathLike, start: float, dt: float, length: int) -> slice:
        """The samples that an analysis at `time` can use."""
        if not (np.isfinite(start) and 0 < dt < np.inf):
            raise InputError(f"{path} has start time {start} and time step {dt}.")
        first, last = 0, length
        if self.time is not None and dt < 1 / _SLOWEST_GROUND_RATE:
            if not start <= self.time <= start + dt * length:
                raise InputError(
                    f"The time {self.time:.3f} lies outside {path}, which runs from {start:.3f} "
                    f"to {start + dt * length:.3f}."
                )
            first, last = (
                int(
                    np.clip((self.time + side * (SECONDS_AROUND_EVENT + 1) - start) / dt, 0, length)
                )
                for side in (-1, 1)
            )
        check_size(path, last - first)
        return slice(first, last)

    def choose(self, path: PathLike, channels: Sequence[str]) -> str:
        """The one channel that the options, or the lack of any other, single out."""
        found = list(channels)
        if self.channel is not None:
            found = [name for name in found if name == self.channel]
        elif len(found) > 1:
            found = [name for name in found if self.detector in (None, detector_in(name))]
            found = (
                [name for name in found if "STRAIN" in name.upper()]
                if len({detector_in(n) for n in found}) == 1 < len(found)
                else found
            )
        if len(found) != 1:
            wanted = f"no channel {self.channel}, only" if self.channel else "the channels"
            raise InputError(
                f"{path} has {wanted} {', '.join(channels[:12])}. Pick one with --channel, or "
                "with DETECTOR=FILE."
            )
        return found[0]


def read_hdf5(path: PathLike, request: Request) -> Series:
    """A dataset in GWOSC's, gwpy's or PyCBC's layout."""
    with h5py.File(path, "r") as file:
        datasets: dict[str, tuple[Any, str, str | None]] = {}

        def visit(name: str, item: Any) -> None:
            if (
                isinstance(item, h5py.Dataset)
                and item.ndim == 1
                and item.dtype.kind in "fc"
                and not name.startswith("quality/")
            ):
                datasets.update((name, (item, *axis)) for axis in _AXES if axis[0] in item.attrs)

        file.visititems(visit)
        if not datasets:
            raise InputError(
                f"{path} holds no strain series in GWOSC's, gwpy's or PyCBC's layout. It has: "
                f"{', '.join(list(file)[:8]) or 'nothing'}."
            )
        name = request.choose(path, list(datasets))
        dataset, step_key, start_key = datasets[name]
        attributes = dataset.attrs
        step, start = (
            float(attributes[step_key]),
            float(attributes[start_key]) if start_key else 0.0,
        )
        label = (
            file["meta/Detector"][()]
            if "meta/Detector" in file
            else f"{name} {attributes.get('channel', '')}"
        )
        detector = detector_in(label.decode() if isinstance(label, bytes) else label)
        unit = str(
            attributes.get("xunit", "Hz" if dataset.dtype.kind == "c" or start_key is None else "s")
        )
        if unit not in ("s", "Hz"):
            raise InputError(f"{path} has its axis in {unit!r}. Save it in s or Hz.")
        if unit == "Hz":
            check_size(path, len(dataset))
            return FrequencySeries(
                start + step * np.arange(len(dataset)),
                dataset[()],
                str(path),
                detector,
                float(attributes.get("epoch", 0)),
            )
        part = request.stretch(path, start, step, len(dataset))
        return TimeSeries(dataset[part], start + part.start * step, step, str(path), detector)


def read_frames(path: PathLike, request: Request) -> TimeSeries:
    """A channel of a `.gwf` file."""
    require("lalframe", "frames")
    frames = require("gwpy.io.gwf", "frames")
    channel = request.choose(path, frames.get_channel_names(str(path), backend="lalframe"))
    span = frames.data_segments([str(path)], channel, backend="lalframe").extent()
    start, dt = float(span[0]), 2.0**-10
    part = request.stretch(path, start, dt, round(float(abs(span)) / dt))
    begin, end = (
        max(start, np.floor(start + part.start * dt)),
        min(float(span[1]), np.ceil(start + part.stop * dt)),
    )
    series = require("gwpy.timeseries", "frames").TimeSeries.read(
        str(path), channel, start=begin, end=end, format="gwf", backend="lalframe"
    )
    return TimeSeries(
        series.value,
        float(series.x0.value),
        float(series.dx.value),
        str(path),
        detector_in(channel),
    )


def read_gwosc_text(path: PathLike, request: Request) -> TimeSeries | None:
    """One sample on each line under GWOSC's header, or `None` for any other text."""
    with text_lines(path) as lines:
        top = list(itertools.islice(lines, 20))
        header = " ".join(line for line in top if "#" in line[:3])
        rate = re.search(r"(\d+(?:\.\d+)?)\s+samples\s+per\s+second", header, re.IGNORECASE)
        span = re.search(
            r"starting\s+GPS\s+(\d+(?:\.\d+)?)\s+duration\s+(\d+(?:\.\d+)?)", header, re.IGNORECASE
        )
        if not (rate and span and float(rate[1])):
            return None
        start, dt = float(span[1]), 1 / float(rate[1])
        part = request.stretch(path, start, dt, round(float(span[2]) / dt))
        samples = (line for line in itertools.chain(top, lines) if "#" not in line and line.strip())
        strain = np.fromiter(map(_sample, itertools.islice(samples, part.start, part.stop)), float)
    if len(strain) < part.stop - part.start:
        raise InputError(
            f"{path} is cut off: its header promises {span[2]} s, but its samples end early."
        )
    return TimeSeries(strain, start + part.start * dt, dt, str(path), detector_in(header))


def _sample(line: str) -> float:
    try:
        return float(line)
    except ValueError:
        try:
            return number(line.strip()).real
        except ValueError:
            raise InputError(f"{line.strip()[:40]!r} stands where a sample should be.") from None
