"""A noise curve: any function of frequency, or a table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tfpercival.core.arrays import FloatArray, finite_array
from tfpercival.core.band import frequency_range
from tfpercival.core.errors import InputError

Psd = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True, eq=False)
class NoiseCurve:
    """A tabulated one-sided PSD in 1/Hz, interpolated in log-log and never extrapolated.

    The table is sorted by frequency, and rows at or below zero frequency are dropped.
    """

    frequencies: FloatArray
    psd: FloatArray
    name: str = "noise curve"

    def __post_init__(self) -> None:
        frequencies = finite_array(self.frequencies, f"The frequencies of {self.name}")
        psd = np.asarray(self.psd, float)
        if frequencies.ndim != 1 or psd.shape != frequencies.shape or np.sum(frequencies > 0) < 2:
            raise InputError(
                f"{self.name} needs one value for each of at least two positive frequencies, but "
                f"has shapes {psd.shape} and {frequencies.shape}."
            )
        order = np.argsort(frequencies)[np.sum(frequencies <= 0) :]
        object.__setattr__(self, "frequencies", frequencies[order])
        object.__setattr__(self, "psd", psd[order])

    def __call__(self, frequencies: FloatArray) -> FloatArray:
        """The PSD at `frequencies`, which may pass the table's ends only by rounding."""
        low, high = self.frequencies[[0, -1]]
        first = float(np.min(frequencies))
        last = float(np.max(frequencies))
        if first < low * (1 - 1e-9) or last > high * (1 + 1e-9):
            raise InputError(
                f"{self.name} covers {frequency_range(low, high)}, "
                f"but {frequency_range(first, last)} is needed."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            log_psd = np.log(self.psd)
        return np.exp(np.interp(np.log(frequencies), np.log(self.frequencies), log_psd))


def evaluate_psd(psd: Psd, frequencies: FloatArray) -> FloatArray:
    """Call a user's noise curve and check what it returns."""
    if not callable(psd):
        raise InputError("psd must be a function of frequency or a NoiseCurve(frequencies, psd).")
    values = np.asarray(psd(frequencies), float)
    if values.shape != frequencies.shape:
        raise InputError(f"psd returned shape {values.shape}, expected {frequencies.shape}.")
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        raise InputError(f"psd is NaN, infinite or not positive at {frequencies[bad][0]:g} Hz.")
    return values
