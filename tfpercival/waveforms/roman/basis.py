"""A greedy reduced basis with a bound on the worst projection error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.errors import InputError

# No checked waveform loses more than this share of its power.
TOLERANCE = 1e-6
# Training aims lower, so that fresh draws pass after few rounds.
_TRAINING_MARGIN = 0.2
MOST_VECTORS = 1000
_CLEAN_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Basis:
    """Orthonormal complex vectors (m, F), and the parameters (m, 4) that were chosen for them."""

    vectors: ComplexArray
    chosen: FloatArray
    worst_error: float


def greedy_basis(
    draw: Callable[[], FloatArray], templates: Callable[[FloatArray], ComplexArray]
) -> Basis:
    """Add the worst-represented waveform until two fresh sets in a row meet `TOLERANCE`.

    Args:
        draw: Returns a fresh set of parameters, with the prior's corners and edges among them.
        templates: Maps parameters to whitened waveforms of unit norm.
    """
    vectors = np.empty((0, 0), complex)
    chosen: list[FloatArray] = []
    clean: list[float] = []
    while len(clean) < _CLEAN_ROUNDS:
        theta = draw()
        waveforms = templates(theta)
        vectors = vectors.reshape(len(chosen), waveforms.shape[1])
        errors = 1 - np.sum(abs(waveforms @ vectors.conj().T) ** 2, -1)
        if errors.max() <= TOLERANCE:
            clean.append(float(errors.max()))
            continue
        clean = []
        poor = errors > TOLERANCE * _TRAINING_MARGIN
        theta, waveforms, errors = theta[poor], waveforms[poor], errors[poor]
        while errors.max() > TOLERANCE * _TRAINING_MARGIN:
            if len(chosen) == MOST_VECTORS:
                raise InputError(
                    f"This prior needs more than {MOST_VECTORS} basis vectors. Narrow the masses, "
                    "raise the band's lower edge, or check that the waveform has no sharp cut-off."
                )
            worst = errors.argmax()
            vector = waveforms[worst]
            for _ in range(2):  # A second pass restores the orthogonality that rounding loses.
                vector = vector - (vectors @ vector.conj()).conj() @ vectors
                vector /= np.linalg.norm(vector)
            vectors = np.r_[vectors, vector[None]]
            chosen.append(theta[worst])
            errors -= abs(waveforms @ vector.conj()) ** 2
    return Basis(vectors, np.array(chosen), max(*clean, 0.0))


def interpolation_nodes(vectors: ComplexArray) -> tuple[np.ndarray, ComplexArray]:
    """Frequency bins (m,) whose values fix a waveform, and the matrix from those to coefficients.

    Pivoted QR picks the bins, which keeps the matrix well conditioned.
    """
    _, pivots = scipy.linalg.qr(vectors, mode="r", pivoting=True)
    nodes = np.sort(pivots[: len(vectors)])
    return nodes, np.linalg.inv(vectors[:, nodes]).astype(complex)


def real_matrix(matrix: ComplexArray) -> FloatArray:
    """The real matrix that acts on rows [Re z, Im z] as `matrix` acts on rows z."""
    return np.block([[matrix.real, matrix.imag], [-matrix.imag, matrix.real]])


def to_real(values: ComplexArray) -> FloatArray:
    """Complex rows (..., m) as real ones (..., 2 m)."""
    return np.concatenate([values.real, values.imag], -1)


def to_complex(values: FloatArray) -> ComplexArray:
    """The inverse of `to_real`."""
    real, imaginary = np.split(np.asarray(values, float), 2, -1)
    return real + 1j * imaginary
