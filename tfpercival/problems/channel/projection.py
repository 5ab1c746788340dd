"""Projection of whitened strain onto ROMAN's basis, from the model's own grid or any other."""

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.errors import InputError
from tfpercival.priors.binary import covering_draws, named_columns, waveform_rows
from tfpercival.problems.channel.whitening import WhitenedStrain, is_own_grid, psd_at
from tfpercival.waveforms.roman.basis import to_real
from tfpercival.waveforms.roman.reduced import Roman

# A grid is refused if it changes some waveform's coefficients by more than this squared length.
# At SNR 16 that is a tenth of a nat.
MOST_DISTORTION = 1e-3
_CHUNK = 8192


def project_onto_basis(roman: Roman, white: WhitenedStrain) -> FloatArray:
    """The coefficients (..., d)."""
    if is_own_grid(roman, white.frequencies):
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
        return np.asarray(roman.modes(sources, frequencies).strain[:, 0] * scale)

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
