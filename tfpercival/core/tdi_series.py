"""LISA's data as `read` returns them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.limits import check_size

CHANNELS = ("A", "E", "T")
# An analysis uses at most these many seconds before and after a merger.
SECONDS_BEFORE = 64 * 86400.0
SECONDS_AFTER = 3 * 86400.0
# Data may end this many seconds before it.
_EARLIEST_END = 30 * 86400.0
# The rows give A, E and T from X, Y and Z.
TO_AET = np.array([[-1, 0, 1], [1, -2, 1], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])


class OrbitTable(NamedTuple):
    """The spacecraft's positions (spacecraft, axis, T) in metres and ecliptic axes, at T times."""

    times: FloatArray
    positions: FloatArray


@dataclass(frozen=True, eq=False)
class TdiSeries:
    """Fractional frequencies, sampled every `dt` seconds from the time `start`. NaN marks a gap.

    Attributes:
        channels: A = (Z - X) / sqrt 2, E = (X - 2 Y + Z) / sqrt 6 and, if it is known,
            T = (X + Y + Z) / sqrt 3: shape (2, N) or (3, N).
        name: What messages call it, such as its file's name.
        generation: That of the TDI, 1 or 2. With `None` it is told from the noise.
        orbits: Those that came with the data. With `None` they are the LISA Data Challenge's.
        truth: The parameters of the signal that `inject` put in them.
    """

    channels: FloatArray
    start: float
    dt: float
    name: str = "The TDI series"
    generation: int | None = None
    orbits: OrbitTable | None = field(default=None, repr=False)
    truth: dict[str, float] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        channels = np.asarray(self.channels)
        is_shaped = channels.ndim == 2 and len(channels) in (2, 3) and channels.shape[1] > 1
        if not is_shaped or channels.dtype.kind not in "fiu":
            raise InputError(
                f"{self.name} must be the real series A, E and perhaps T, of shape (2, N) or "
                f"(3, N), not {channels.dtype} {channels.shape}."
            )
        if not (np.isfinite(self.start) and 0 < self.dt < np.inf):
            raise InputError(f"{self.name} has start time {self.start} and time step {self.dt}.")
        check_generation(self.generation)
        check_size(self.name, channels.shape[1])
        object.__setattr__(self, "channels", channels.astype(float, copy=False))

    @property
    def end(self) -> float:
        """The time just after the last sample."""
        return self.start + self.channels.shape[1] * self.dt


def check_time(time: float, name: object, start: float, end: float) -> None:
    """Refuse a merger's time that data from `start` to `end` can say nothing of."""
    if not start < time < end + _EARLIEST_END:
        raise InputError(
            f"{name} runs from {start:.0f} to {end:.0f} s, and the time {time:.0f} lies outside. "
            f"The merger may come up to {_EARLIEST_END / 86400:.0f} days after the data's end."
        )


def check_generation(generation: object) -> None:
    if isinstance(generation, bool) or generation not in (None, 1, 2):
        raise InputError(f"The TDI's generation must be 1 or 2, not {generation!r}.")
