"""Strain in `.gwf` frames, the observatories' own format.

LAL unpacks a channel's whole frame for any question about it, and GWOSC puts 4096 s in one frame.
So LAL is called directly, and as seldom as possible. Such a file at 4 kHz takes 4 core-seconds
here, and 13 through gwpy's `TimeSeries.read`, which unpacks it several times over.
"""

import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tfpercival.core.errors import InputError, check_size, require
from tfpercival.core.series import Annotations, TimeSeries
from tfpercival.data.detector_names import detector_in
from tfpercival.data.files import PathLike
from tfpercival.data.strain.containers import INJECTION_BITS, QUALITY_BITS, Mask, Request, flags_of

_MASKS = {"DQMASK": QUALITY_BITS, "INJMASK": INJECTION_BITS}  # By the end of a channel's name.
# LAL's names for the types of real numbers: in its constants, and in its functions.
_TYPES = {
    "D": "REAL8", "S": "REAL4", "I2": "INT2", "I4": "INT4", "I8": "INT8", "U2": "UINT2",
    "U4": "UINT4", "U8": "UINT8",
}  # fmt: skip
# From version 6, a file ends in a short record, whose first eight bytes give its length.
_VERSION_BYTE = 5
_LAST_RECORD = range(32, 65)


class _Samples(NamedTuple):
    values: np.ndarray
    start: float
    dt: float


def read_frames(path: PathLike, request: Request) -> TimeSeries:
    """Read one channel, and GWOSC's masks for it."""
    _check_whole(path)
    channels = require("gwpy.io.gwf", "frames").get_channel_names(str(path), backend="lalframe")
    channel = request.choose(path, channels)
    detector = detector_in(channel)
    masks = [
        Mask(*_read_mask(path, name), bits)
        for name in channels
        for ending, bits in _MASKS.items()
        if name.endswith(ending) and "OSC" in name and detector_in(name) == detector
    ]
    series = TimeSeries(*_read_channel(path, channel, request), str(path), detector)
    flags = [
        flag for flag in flags_of(masks) if flag.end > series.start and flag.start < series.end
    ]
    return replace(series, annotations=Annotations(flags=tuple(flags)))


def _check_whole(path: PathLike) -> None:
    """Refuse a file that lacks its last record, since LAL would crash on it."""
    with open(path, "rb") as file:
        is_old = file.read(_VERSION_BYTE + 1)[-1] < 6
        file.seek(max(os.path.getsize(path) - max(_LAST_RECORD), 0))
        tail = file.read()
    starts = ((n, n.to_bytes(8, order)) for n in _LAST_RECORD for order in ("little", "big"))
    if not is_old and not any(tail[-length:].startswith(start) for length, start in starts):
        raise InputError(f"{path} has no end, so it is cut off or damaged. Fetch it again.")


def _read_mask(path: PathLike, channel: str) -> _Samples:
    samples = _read_channel(path, channel, Request())
    return samples._replace(values=np.nan_to_num(samples.values))


def _read_channel(path: PathLike, channel: str, request: Request) -> _Samples:
    """Join the frames that hold the wanted stretch. NaN fills any gap between them."""
    file = _Channel(path, channel)
    # The frame of the event is needed anyway, and tells the time step.
    anchor = max(int(np.searchsorted(file.starts, request.time or -np.inf, "right")) - 1, 0)
    known = file.frame(anchor)
    dt = known.dt
    starts = file.starts + (known.start - file.starts[anchor])
    length = round((file.ends[-1] - file.ends[anchor] + known.start - starts[0]) / dt)
    part = request.stretch(path, starts[0], dt, length + len(known.values))
    start = starts[0] + part.start * dt
    values = np.full(part.stop - part.start, np.nan)
    is_wanted = (starts < start + len(values) * dt) & (starts + file.ends - file.starts > start)
    for position in np.flatnonzero(is_wanted).tolist():
        frame = known if position == anchor else file.frame(position)
        offset = round((frame.start - start) / dt)
        first = max(offset, 0)
        piece = frame.values[first - offset : len(values) - offset]
        values[first : first + len(piece)] = piece
    return _Samples(values, float(start), dt)


class _Channel:
    """One channel of an open file.

    Attributes:
        starts, ends: The GPS times of each frame.
    """

    def __init__(self, path: PathLike, name: str) -> None:
        import lal  # These take a while, which other formats need not wait.
        import lalframe

        self._name = name
        self._file = file = lalframe.FrFileOpenURL(str(path))
        positions = range(lalframe.FrFileQueryNFrame(file))
        times = [lalframe.FrFileQueryGTime(lal.LIGOTimeGPS(), file, i) for i in positions]
        self.starts = np.array(list(map(float, times)))
        self.ends = self.starts + np.array([lalframe.FrFileQueryDt(file, i) for i in positions])
        types = {getattr(lal, f"{code}_TYPE_CODE"): kind for code, kind in _TYPES.items()}
        kind = types.get(lalframe.FrFileQueryChanType(file, name, 0))
        if kind is None:
            raise InputError(f"The channel {name} is not real strain. Pick another with --channel.")
        self._read = getattr(lalframe, f"FrFileRead{kind}TimeSeries")

    def frame(self, position: int) -> _Samples:
        series = self._read(self._file, self._name, position)
        check_size(f"One frame of {self._name}", series.data.length)
        return _Samples(series.data.data, float(series.epoch), float(series.deltaT))
