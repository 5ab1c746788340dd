"""Projection of strain onto ROMAN's basis, from the model's own frequency grid or any other."""

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from tfpercival.core.arrays import ComplexArray, FloatArray, finite_array
from tfpercival.core.band import frequency_range
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve
from tfpercival.instruments.noise import whiten
from tfpercival.priors.binary import covering_draws, waveform_rows
from tfpercival.waveforms.functions import Waveform, unit_templates
from tfpercival.waveforms.roman.basis import to_complex, to_real
from tfpercival.waveforms.roman.reduced import Roman

# A grid is refused if it changes some waveform's coefficients by more than this squared length.
# At SNR 16 that is a tenth of a nat.
_MOST_DISTORTION = 1e-3
# A step between frequencies this many times its neighbours' is a gap.
_GAP = 2.5
_CHUNK = 8192


def project(
    roman: Roman, strain: ArrayLike, frequencies: ArrayLike, name: str = "The strain"
) -> FloatArray:
    """Coefficients (..., d) of complex strain (..., F) in 1/Hz, which messages call `name`."""
    return project_whitened(
        roman, *whitened_band(roman, strain, frequencies, name, "the model"), name
    )


def project_whitened(
    roman: Roman, white: ComplexArray, grid: FloatArray, widths: FloatArray, name: str
) -> FloatArray:
    """Coefficients (..., d) of what `whitened_band` returns."""
    if _is_own_grid(roman, grid):
        return to_real(white @ roman.basis.conj().T)
    return to_real(_project_regridded(roman, white, grid, widths, name))


def whitened_band(
    roman: Roman, strain: ArrayLike, frequencies: ArrayLike, name: str, user: str
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """The whitened strain within the model's band, its frequencies, and the width of each bin."""
    grid = finite_array(frequencies, f"{name}: the frequencies")
    strain = np.asarray(strain)
    if grid.ndim != 1 or len(grid) < 2 or strain.shape[-1:] != grid.shape:
        raise InputError(
            f"{name} needs shape (..., F) for frequencies of shape (F,), "
            f"but the shapes are {strain.shape} and {grid.shape}."
        )
    if not np.iscomplexobj(strain):
        raise InputError(
            f"{name} must be a complex frequency series, but its type is {strain.dtype}."
        )
    order = np.argsort(grid, kind="stable")
    grid = grid[order]
    own, df = roman.frequencies, roman.band.df
    slack = 1.01 * max(df, float(np.median(np.diff(grid))))
    inside = np.flatnonzero((grid > own[0] - df / 2) & (grid < own[-1] + df / 2))
    if len(inside) < 3 or grid[0] > own[0] + slack or grid[-1] < own[-1] - slack:
        raise InputError(
            f"{name} covers {frequency_range(grid[0], grid[-1])}, but {user} needs "
            f"{frequency_range(roman.band.low, roman.band.high)}."
        )
    steps = np.diff(np.r_[own[0] - df / 2, grid[inside], own[-1] + df / 2])
    if steps[1:-1].min() == 0:
        raise InputError(f"{name} has the frequency {grid[inside][steps[1:].argmin()]:g} Hz twice.")
    neighbours = np.minimum(
        np.r_[steps[1], steps[1], steps[1:-1]], np.r_[steps[1:-1], steps[-2], steps[-2]]
    )
    if (gaps := np.flatnonzero(steps > _GAP * neighbours)).size:
        edges = np.r_[own[0], grid[inside], own[-1]][gaps[0] : gaps[0] + 2]
        raise InputError(
            f"{name} has no data from {frequency_range(*edges)}, inside the band of {user}."
        )
    strain, grid = strain[..., order[inside]], grid[inside]
    strain = finite_array(strain, f"{name} within the band", complex)
    _refuse_silence(strain, grid, name, user)
    if _is_own_grid(roman, grid):
        return whiten(strain, roman.psd, df), own, np.full(len(own), df)
    widths = np.gradient(grid)
    return whiten(strain, psd_at(roman, grid), widths), grid, widths


def _refuse_silence(strain: ComplexArray, grid: FloatArray, name: str, user: str) -> None:
    """Zeros stand for missing data, unless all is zero or a noiseless signal has ended."""
    silent = (strain == 0).reshape(-1, len(grid))
    begun = np.maximum.accumulate(~silent[:, ::-1], -1)[:, ::-1]
    missing = (silent & begun)[np.sum(silent & begun, -1).argmax()] if len(silent) else silent
    if missing.sum() > 0.002 * len(grid):
        span = frequency_range(*grid[missing][[0, -1]])
        raise InputError(
            f"{name} is exactly zero in {missing.sum()} bins from {span}, inside the band of "
            f"{user}."
        )


def psd_at(roman: Roman, grid: FloatArray) -> FloatArray:
    """The model's noise curve at frequencies within half a bin of its band."""
    own = roman.frequencies
    return NoiseCurve(own, roman.psd)(np.clip(grid, own[0], own[-1]))


def _is_own_grid(roman: Roman, grid: FloatArray) -> bool:
    own = roman.frequencies
    # A text file rounds its frequencies, by much less than this.
    return len(grid) == len(own) and bool(np.abs(grid - own).max() < 0.005 * roman.band.df)


def _project_regridded(
    roman: Roman, white: ComplexArray, grid: FloatArray, widths: FloatArray, name: str
) -> ComplexArray:
    """Project onto the basis as it appears on another grid.

    Interpolating the data would discard the noise averaging that a finer grid offers. Instead,
    each basis vector is written as a sum of waveforms, whose smooth amplitude and phase can be
    evaluated anywhere. The vectors are then made exactly orthonormal, so the noise stays N(0, 1).
    """
    draws = covering_draws(roman.prior, 2 * roman.size, np.random.default_rng(0))
    theta = np.r_[roman.array("chosen"), waveform_rows(draws)]
    amplitude_modes = roman.array("amplitude_modes")
    c, a = np.split(roman.components(tf.constant(theta)).numpy(), [-len(amplitude_modes)], -1)
    c = np.c_[np.ones(len(c)), c]
    phase_modes = CubicSpline(roman.frequencies, roman.array("phase_modes"), axis=1)
    unwhitened = CubicSpline(roman.frequencies, amplitude_modes * np.sqrt(roman.psd), axis=1)

    def templates(frequencies: FloatArray, df: FloatArray | float) -> ComplexArray:
        scale = np.sqrt(df / roman.band.df / psd_at(roman, frequencies))
        return (a @ unwhitened(frequencies)) * scale * np.exp(-1j * (c @ phase_modes(frequencies)))

    coefficients = templates(roman.frequencies, roman.band.df) @ roman.basis.conj().T
    mixing = np.linalg.pinv(coefficients)
    gram, overlaps, seen = (
        np.zeros((*shape, len(mixing)), complex)
        for shape in ((len(mixing),), white.shape[:-1], (len(theta),))
    )
    for start in range(0, len(grid), _CHUNK):
        part = slice(start, start + _CHUNK)
        waveforms = templates(grid[part], widths[part])
        adjoint = (mixing @ waveforms).conj().T
        gram += adjoint.conj().T @ adjoint
        overlaps += white[..., part] @ adjoint
        seen += waveforms @ adjoint
    spread, axes = np.linalg.eigh(gram)
    inverse_root = (axes / np.sqrt(np.maximum(spread, 1e-12))) @ axes.conj().T
    distortion = np.sum(abs(seen @ inverse_root - coefficients) ** 2, -1).max()
    if not distortion <= _MOST_DISTORTION or spread.min() < 1e-9:
        raise InputError(
            f"{name} has frequency steps of up to {widths.max():.3g} Hz, too coarse for these "
            f"signals. Use a longer stretch of data: steps of {roman.band.df:.3g} Hz always serve."
        )
    return overlaps @ inverse_root


def time_span(roman: Roman) -> tuple[float, float]:
    """The earliest and latest times, from the coalescence, at which ROMAN's signals are in band."""
    modes = roman.array("phase_modes")
    c = roman.components(tf.constant(roman.array("chosen"))).numpy()[:, : len(modes) - 1]
    times = np.diff(np.c_[np.ones(len(c)), c] @ modes) / (2 * np.pi * roman.band.df)
    return float(min(times.min(), 0)), float(max(times.max(), 0))


def true_overlaps(
    roman: Roman,
    waveform: Waveform,
    coefficients: FloatArray,
    strain: tuple[ComplexArray, FloatArray, FloatArray] | None,
    theta: FloatArray,
) -> FloatArray:
    """The data's overlap with a waveform at each row of `theta`, bypassing ROMAN.

    Args:
        strain: What `whitened_band` returns. Without it, the waveform must lie in the basis.
    """
    white: ComplexArray
    if strain is None:
        white, grid, noise = to_complex(coefficients) @ roman.basis, roman.frequencies, roman.psd
        kept = np.linalg.norm(
            unit_templates(waveform, theta[:64], grid, noise) @ roman.basis.conj().T, axis=-1
        )
        if 1 - kept.min() ** 2 > _MOST_DISTORTION:
            raise InputError(
                "This waveform does not lie in the model's basis. Give the strain, and not its "
                "coefficients."
            )
    else:
        white, grid, noise = strain[0].ravel(), strain[1], psd_at(roman, strain[1]) / strain[2]
    parts = np.array_split(theta, 1 + len(theta) * len(grid) // 2**19)
    return np.concatenate(
        [
            (unit_templates(waveform, part, grid, noise) @ white.conj()).real
            for part in parts
            if len(part)
        ]
    )
