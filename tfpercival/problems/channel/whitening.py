"""From a spectrum on any grid to whitened strain within a model's band."""

from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, finite_array
from tfpercival.core.band import frequency_range
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve
from tfpercival.core.series import FrequencySeries
from tfpercival.instruments.noise import whiten
from tfpercival.waveforms.roman.reduced import Roman

# A step between frequencies this many times its neighbours' is a gap.
_GAP = 2.5
# More exact zeros than this share of the band are missing data.
_MOST_ZEROS = 0.002


class WhitenedStrain(NamedTuple):
    """Strain (..., F) in which each real number of noise is N(0, 1).

    Attributes:
        name: What messages call it.
        widths: Of each frequency's bin in Hz, shape (F,).
    """

    name: str
    strain: ComplexArray
    frequencies: FloatArray
    widths: FloatArray


def whitened_band(roman: Roman, series: FrequencySeries, user: str) -> WhitenedStrain:
    """The part of a spectrum that lies in ROMAN's band. Messages say that `user` needs it."""
    name = series.name
    _check_shape(series)
    order = np.argsort(series.frequencies, kind="stable")
    inside = order[_within_band(roman, series.frequencies[order], name, user)]
    grid = series.frequencies[inside]
    _refuse_gaps(roman, grid, name, user)
    strain = finite_array(series.strain[..., inside], f"{name} within the band", complex)
    _refuse_zeros(strain, grid, name, user)
    if is_own_grid(roman, grid):
        white = whiten(strain, roman.psd, roman.band.df)
        return WhitenedStrain(name, white, roman.frequencies, np.full(len(grid), roman.band.df))
    widths = np.gradient(grid)
    return WhitenedStrain(name, whiten(strain, psd_at(roman, grid), widths), grid, widths)


def psd_at(roman: Roman, grid: FloatArray) -> FloatArray:
    """The model's noise curve at frequencies within half a bin of its band."""
    own = roman.frequencies
    return NoiseCurve(own, roman.psd)(np.clip(grid, own[0], own[-1]))


def is_own_grid(roman: Roman, grid: FloatArray) -> bool:
    own = roman.frequencies
    # A text file rounds its frequencies, by much less than this.
    return len(grid) == len(own) and bool(np.abs(grid - own).max() < 0.005 * roman.band.df)


def _check_shape(series: FrequencySeries) -> None:
    grid = series.frequencies
    if grid.ndim != 1 or len(grid) < 2 or series.strain.shape[-1:] != grid.shape:
        raise InputError(
            f"{series.name} needs shape (..., F) for frequencies of shape (F,), "
            f"but the shapes are {series.strain.shape} and {grid.shape}."
        )
    if not np.iscomplexobj(series.strain):
        raise InputError(
            f"{series.name} must be a complex frequency series, but its type is "
            f"{series.strain.dtype}."
        )


def _within_band(roman: Roman, grid: FloatArray, name: str, user: str) -> np.ndarray:
    """Which of these rising frequencies lie in the band, which they must span."""
    first, last = roman.frequencies[[0, -1]]
    df = roman.band.df
    slack = 1.01 * max(df, float(np.median(np.diff(grid))))
    inside = (grid > first - df / 2) & (grid < last + df / 2)
    if inside.sum() < 3 or grid[0] > first + slack or grid[-1] < last - slack:
        raise InputError(
            f"{name} covers {frequency_range(grid[0], grid[-1])}, but {user} needs "
            f"{frequency_range(roman.band.low, roman.band.high)}."
        )
    return np.asarray(inside)


def _refuse_gaps(roman: Roman, grid: FloatArray, name: str, user: str) -> None:
    first, last = roman.frequencies[[0, -1]]
    inner = np.diff(grid)
    if inner.min() == 0:
        raise InputError(f"{name} has the frequency {grid[inner.argmin()]:g} Hz twice.")
    # The steps from the band's edges count too, and are compared with the nearest inner step.
    steps = np.diff(np.r_[first - roman.band.df / 2, grid, last + roman.band.df / 2])
    before = np.pad(inner, (2, 0), "edge")
    after = np.pad(inner, (0, 2), "edge")
    gaps = np.flatnonzero(steps > _GAP * np.minimum(before, after))
    if gaps.size:
        edges = np.r_[first, grid, last][gaps[0] : gaps[0] + 2]
        raise InputError(
            f"{name} has no data from {frequency_range(*edges)}, inside the band of {user}."
        )


def _refuse_zeros(strain: ComplexArray, grid: FloatArray, name: str, user: str) -> None:
    """Zeros stand for missing data, unless all is zero or a noiseless signal has ended."""
    zero = (strain == 0).reshape(-1, len(grid))
    more_follows = np.maximum.accumulate(~zero[:, ::-1], -1)[:, ::-1]
    missing = max(zero & more_follows, key=np.count_nonzero, default=zero)
    if missing.sum() > _MOST_ZEROS * len(grid):
        span = frequency_range(*grid[missing][[0, -1]])
        raise InputError(
            f"{name} is exactly zero in {missing.sum()} bins from {span}, inside the band of "
            f"{user}."
        )
