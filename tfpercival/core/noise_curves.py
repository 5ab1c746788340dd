"""A noise curve: any function of frequency, or a table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tfpercival.core.arrays import FloatArray, finite_array
from tfpercival.core.band import frequency_range
from tfpercival.core.errors import InputError

Psd = Callable[[FloatArray], FloatArray]

# No detector's PSD is this small. Such a constant, a step below its neighbour, is padding.
_TINY = 1e-50
_STEP = 100.0
# A PSD this many times its best value gives no weight to speak of, and is most likely padding.
# Less will do for a constant at an end of the band.
_DEAF = 1e8
_DEAF_IF_CONSTANT = 1e3
_ROUNDING = 1e-9
# Between rows this close in frequency, only a spectral line makes the interpolation matter.
_CLOSE_ROWS = 1.05


@dataclass(frozen=True, eq=False)
class NoiseCurve:
    """A tabulated one-sided PSD in 1/Hz, interpolated in log-log and never extrapolated.

    The table is sorted by frequency, and rows at or below zero frequency are dropped. So are rows
    at its ends that are padded with zero, NaN or a tiny constant. An infinite value means that
    there are no data to use between its neighbours.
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
        order = order[_unpadded(psd[order])]
        if np.isfinite(psd[order]).sum() < 2:
            raise InputError(f"{self.name} has fewer than two values that are positive and finite.")
        object.__setattr__(self, "frequencies", frequencies[order])
        object.__setattr__(self, "psd", psd[order])

    def __call__(self, frequencies: FloatArray) -> FloatArray:
        """The PSD at `frequencies`, which may pass the table's ends only by rounding."""
        low, high = self.frequencies[[0, -1]]
        first = float(np.min(frequencies))
        last = float(np.max(frequencies))
        if first < low * (1 - _ROUNDING) or last > high * (1 + _ROUNDING):
            raise InputError(
                f"{self.name} covers {frequency_range(low, high)}, "
                f"but {frequency_range(first, last)} is needed."
            )
        is_infinite = np.isposinf(self.psd)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_psd = np.log(self.psd[~is_infinite])
        values = np.exp(
            np.interp(np.log(frequencies), np.log(self.frequencies[~is_infinite]), log_psd)
        )
        if not is_infinite.any():
            return values
        # The margin keeps the last finite row itself, though its frequency may be rounded.
        in_notch = np.interp(frequencies, self.frequencies, is_infinite) > 1e3 * _ROUNDING
        return np.where(in_notch, np.inf, values)


class BilbyNoiseCurve(NoiseCurve):
    """The same table, with straight lines between close rows as in bilby. Lines are then wider."""

    def __call__(self, frequencies: FloatArray) -> FloatArray:
        on_log_axes = super().__call__(frequencies)
        is_finite = np.isfinite(self.psd)
        straight = np.interp(frequencies, self.frequencies[is_finite], self.psd[is_finite])
        above = np.searchsorted(self.frequencies, frequencies).clip(1, len(self.psd) - 1)
        is_close = self.frequencies[above] < _CLOSE_ROWS * self.frequencies[above - 1]
        return np.where(is_close & np.isfinite(on_log_axes), straight, on_log_axes)


def _unpadded(psd: FloatArray) -> slice:
    """The rows between those that pad the ends with zero, NaN or a tiny constant."""
    positive = np.flatnonzero(psd > 0)
    if not len(positive):
        return slice(0)
    inner = psd[positive[0] : positive[-1] + 1]
    return slice(positive[0] + _tiny_rows(inner), positive[-1] + 1 - _tiny_rows(inner[::-1]))


def _tiny_rows(psd: FloatArray) -> int:
    """How many rows at the start hold a tiny constant."""
    count = int(np.argmax(psd != psd[0]))
    return count if psd[0] <= _TINY and psd[count] > _STEP * psd[0] else 0


def evaluate_psd(psd: Psd, frequencies: FloatArray, *, notches: bool = False) -> FloatArray:
    """Call a user's noise curve and check what it returns.

    Args:
        notches: Whether some of the rising `frequencies` may have no weight. The PSD is then
            infinite wherever the curve is infinite, huge or padded.
    """
    if not callable(psd):
        raise InputError("psd must be a function of frequency or a NoiseCurve(frequencies, psd).")
    values = np.asarray(psd(frequencies), float)
    if values.shape != frequencies.shape:
        raise InputError(f"psd returned shape {values.shape}, expected {frequencies.shape}.")
    is_good = np.isfinite(values) & (values > 0)
    advice = "It must be positive and finite throughout the band."
    if notches and is_good.any():
        values = _with_notches(values)
        is_good = values > 0
        advice = "To leave frequencies out, write inf there."
    if not is_good.all():
        name = psd.name if isinstance(psd, NoiseCurve) else "psd"
        raise InputError(
            f"{name} is NaN, infinite or not positive at {frequencies[~is_good][0]:g} Hz. {advice}"
        )
    return values


def _with_notches(values: FloatArray) -> FloatArray:
    """Put infinity in place of padding at the ends, and of huge values anywhere."""
    marked = np.full(len(values), np.inf)
    inner = _unpadded(values)
    marked[inner] = values[inner]
    usable = marked[np.isfinite(marked) & (marked > 0)]
    # A filter's stopband is far below the rest, and must not make that seem huge.
    best = np.quantile(usable[usable > _TINY], 0.05) if np.any(usable > _TINY) else np.inf
    is_constant = np.zeros(len(values), bool)
    for end in values[[0, -1]]:
        is_constant |= (values == end) & (np.count_nonzero(values == end) > 1)
    limits = best * np.where(is_constant, _DEAF_IF_CONSTANT, _DEAF)
    return np.where(marked > limits, np.inf, marked)
