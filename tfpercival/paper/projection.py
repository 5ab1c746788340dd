"""From a spectrum on any grid to whitened strain, and to its coefficients in ROMAN's basis."""

from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, finite_array, to_real
from tfpercival.core.band import frequency_range
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve
from tfpercival.core.series import FrequencySeries
from tfpercival.instruments.noise import whiten
from tfpercival.priors.binary import covering_draws, named_columns, waveform_rows
from tfpercival.waveforms.roman.reduced import Roman

# A step between frequencies this many times its neighbours' is a gap.
_GAP = 2.5
# More exact zeros than this share of the band are missing data.
_MOST_ZEROS = 0.002
# A grid is refused if it changes some waveform's coefficients by more than this squared length.
# At SNR 16 that is a tenth of a nat.
MOST_DISTORTION = 1e-3
_CHUNK = 8192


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
    if _is_own_grid(roman, grid):
        white = whiten(strain, roman.psd, roman.band.df)
        return WhitenedStrain(name, white, roman.frequencies, np.full(len(grid), roman.band.df))
    widths = np.gradient(grid)
    return WhitenedStrain(name, whiten(strain, psd_at(roman, grid), widths), grid, widths)


def psd_at(roman: Roman, grid: FloatArray) -> FloatArray:
    """The model's noise curve at frequencies within half a bin of its band."""
    own = roman.frequencies
    return NoiseCurve(own, roman.psd)(np.clip(grid, own[0], own[-1]))


def _is_own_grid(roman: Roman, grid: FloatArray) -> bool:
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
        series.refuse_noise_curve()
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


def project_onto_basis(roman: Roman, white: WhitenedStrain) -> FloatArray:
    """The coefficients (..., d)."""
    if _is_own_grid(roman, white.frequencies):
        return to_real(white.strain @ roman.basis.conj().T)
    return to_real(_project_regridded(roman, white))


def _project_regridded(roman: Roman, white: WhitenedStrain) -> ComplexArray:
    """Project onto the basis as it appears on another grid.

    Interpolating the data would discard the noise averaging that a finer grid offers. Instead, the
    basis is written as a mixture of waveforms H (w, F), which can be evaluated anywhere:

        B = pinv(coefficients of H) @ H,    coefficients = data @ B' @ (B B')^(-1/2)

    The last factor makes the vectors exactly orthonormal, so the noise stays N(0, 1).
    """
    draws = covering_draws(roman.prior, 2 * roman.size, np.random.default_rng(0))
    sources = named_columns(np.r_[roman.array("chosen"), waveform_rows(draws)])

    def templates(frequencies: FloatArray, widths: FloatArray | float) -> ComplexArray:
        scale = np.sqrt(widths / roman.band.df / psd_at(roman, frequencies))
        return np.asarray(roman.face_on(sources, frequencies) * scale)

    coefficients = templates(roman.frequencies, roman.band.df) @ roman.basis.conj().T
    mixing = np.linalg.pinv(coefficients)
    gram = np.zeros((len(mixing), len(mixing)), complex)
    of_data = np.zeros((*white.strain.shape[:-1], len(mixing)), complex)
    of_templates = np.zeros_like(coefficients)
    for start in range(0, len(white.frequencies), _CHUNK):
        part = slice(start, start + _CHUNK)
        waveforms = templates(white.frequencies[part], white.widths[part])
        adjoint = (mixing @ waveforms).conj().T
        gram += adjoint.conj().T @ adjoint
        of_data += white.strain[..., part] @ adjoint
        of_templates += waveforms @ adjoint
    eigenvalues, axes = np.linalg.eigh(gram)
    inverse_root = (axes / np.sqrt(np.maximum(eigenvalues, 1e-12))) @ axes.conj().T
    distortion = np.sum(abs(of_templates @ inverse_root - coefficients) ** 2, -1).max()
    if not distortion <= MOST_DISTORTION or eigenvalues.min() < 1e-9:
        raise InputError(
            f"{white.name} has frequency steps of up to {white.widths.max():.3g} Hz, too coarse "
            f"for these signals. Use a longer stretch of data: steps of {roman.band.df:.3g} Hz "
            "always serve."
        )
    return np.asarray(of_data @ inverse_root)
