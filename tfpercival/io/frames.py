"""Strain in `.gwf` frames, the observatories' own format."""

from typing import Any

import numpy as np

from tfpercival.core.errors import require
from tfpercival.core.limits import check_size
from tfpercival.core.series import Annotations, TimeSeries
from tfpercival.io.containers import Request
from tfpercival.io.detector_names import detector_in
from tfpercival.io.files import PathLike
from tfpercival.io.masks import INJECTION_BITS, QUALITY_BITS, Mask, flags_of

_MASKS = {"DQMASK": QUALITY_BITS, "INJMASK": INJECTION_BITS}  # By the end of a channel's name.


def read_frames(path: PathLike, request: Request) -> TimeSeries:
    """Read whole seconds of one channel, and GWOSC's masks for them."""
    require("lalframe", "frames")
    frames = require("gwpy.io.gwf", "frames")
    channels = frames.get_channel_names(str(path), backend="lalframe")
    channel = request.choose(path, channels)
    start, end = map(float, frames.data_segments([str(path)], channel, backend="lalframe").extent())
    dt = _time_step(path, channel)
    part = request.stretch(path, start, dt, round((end - start) / dt))
    first = max(start, np.floor(start + part.start * dt))
    last = min(end, np.ceil(start + part.stop * dt))
    data = _read_channel(path, channel, first, last)
    detector = detector_in(channel)
    masks = [
        _read_mask(path, name, first, last, bits)
        for name in channels
        for ending, bits in _MASKS.items()
        if name.endswith(ending) and "OSC" in name and detector_in(name) == detector
    ]
    annotations = Annotations(flags=flags_of(masks))
    return TimeSeries(data.value, data.x0.value, data.dx.value, str(path), detector, annotations)


def _time_step(path: PathLike, channel: str) -> float:
    """Find the step from the first frame. A frame is unpacked whole, so it must fit the limit."""
    lalframe = require("lalframe", "frames")
    file = lalframe.FrFileOpenURL(str(path))
    length = lalframe.FrFileQueryChanVectorLength(file, channel, 0)
    check_size(f"One frame of {path}", length)
    return float(lalframe.FrFileQueryDt(file, 0) / max(length, 1))


def _read_channel(path: PathLike, channel: str, start: float, end: float) -> Any:
    read = require("gwpy.timeseries", "frames").TimeSeries.read
    return read(str(path), channel, start=start, end=end, format="gwf", backend="lalframe")


def _read_mask(
    path: PathLike, channel: str, start: float, end: float, bits: tuple[str, ...]
) -> Mask:
    data = _read_channel(path, channel, start, end)
    return Mask(np.nan_to_num(data.value), float(data.x0.value), float(data.dx.value), bits)
