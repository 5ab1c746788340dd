"""The frequency grid that a model works on."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tfpercival.core.arrays import FloatArray, finite_array
from tfpercival.core.errors import InputError

_FEWEST_BINS = 16


@dataclass(frozen=True)
class Band:
    """The multiples of `df` from `low` to `high`, all in Hz. The default is the LISA band."""

    low: float = 1e-3
    high: float = 1e-2
    df: float = 2.0**-19
    # Building a basis holds about a thousand waveforms at once: 4 GB at this length.
    _most_bins: ClassVar[int] = 2**18

    def __post_init__(self) -> None:
        finite_array([self.low, self.high, self.df], "The band")
        if not (0 < self.low < self.high and self.df > 0):
            raise InputError(f"A band needs 0 < low < high and df > 0, unlike {self}.")
        bins = (self.high - self.low) / self.df
        if not _FEWEST_BINS <= bins <= self._most_bins:
            raise InputError(
                f"{self} has {bins:.0f} bins; {_FEWEST_BINS} to {self._most_bins} fit."
            )

    @property
    def frequencies(self) -> FloatArray:
        """The grid (F,). An edge that misses a multiple of `df` only by rounding includes it."""
        first = np.ceil(self.low / self.df - 1e-9)
        last = np.floor(self.high / self.df + 1e-9)
        return np.arange(first, last + 1) * self.df


class LongBand(Band):
    """A band on which no basis is built, so that it can hold 2048 s of data up to 2048 Hz."""

    _most_bins = 2**22


def frequency_range(low: float, high: float) -> str:
    """A range of frequencies in Hz as text, such as "1 to 10 mHz"."""
    scale, unit = (1e3, "mHz") if high < 1 else (1, "Hz")
    return f"{low * scale:.4g} to {high * scale:.4g} {unit}"
