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
_TRAINING_TOLERANCE = TOLERANCE * 0.2
MOST_VECTORS = 1000
_CLEAN_ROUNDS = 2  # One set of draws could pass by luck.


@dataclass(frozen=True, eq=False)
class Basis:
    """A reduced basis.

    Attributes:
        vectors: Orthonormal, shape (m, F).
        chosen: The parameters of the waveform that gave each vector, shape (m, P).
        worst_error: The largest projection error among the fresh waveforms that checked it.
    """

    vectors: ComplexArray
    chosen: FloatArray
    worst_error: float


def greedy_basis(
    draw: Callable[[], FloatArray], templates: Callable[[FloatArray], ComplexArray]
) -> Basis:
    """Add the worst-represented waveform until two fresh sets in a row meet `TOLERANCE`.

    The projection error of a waveform h is the share of its power that the vectors e_i miss:

        error = 1 - sum_i |<e_i|h>|^2

    Args:
        draw: Returns fresh parameters (n, P), with the prior's corners and edges among them.
        templates: Maps parameters (n, P) to whitened waveforms (n, F) of unit norm.
    """
    vectors = np.empty((0, 0), complex)
    chosen: list[FloatArray] = []
    clean_errors: list[float] = []
    while len(clean_errors) < _CLEAN_ROUNDS:
        theta = draw()
        waveforms = templates(theta)
        vectors = vectors.reshape(len(chosen), waveforms.shape[1])  # The first set tells F.
        errors = 1 - np.sum(abs(waveforms @ vectors.conj().T) ** 2, -1)
        if errors.max() <= TOLERANCE:
            clean_errors.append(float(errors.max()))
            continue
        clean_errors = []
        poor = errors > _TRAINING_TOLERANCE
        vectors, added = _extend(vectors, waveforms[poor], errors[poor])
        chosen.extend(theta[poor][added])
    return Basis(vectors, np.array(chosen), max(*clean_errors, 0.0))


def _extend(
    vectors: ComplexArray, waveforms: ComplexArray, errors: FloatArray
) -> tuple[ComplexArray, list[int]]:
    """Add to `vectors` (m, F) the worst of `waveforms` (n, F) until all `errors` (n,) are small.

    Returns:
        The vectors (m + k, F), and the indices of the k waveforms that were added.
    """
    added = []
    while errors.max() > _TRAINING_TOLERANCE:
        if len(vectors) == MOST_VECTORS:
            raise InputError(
                f"This prior needs more than {MOST_VECTORS} basis vectors. Narrow the masses, "
                "raise the band's lower edge, or check that the waveform has no sharp cut-off."
            )
        worst = int(errors.argmax())
        vector = waveforms[worst]
        for _ in range(2):  # A second Gram-Schmidt pass restores what rounding loses.
            vector = vector - (vectors @ vector.conj()).conj() @ vectors
            vector /= np.linalg.norm(vector)
        vectors = np.r_[vectors, vector[None]]
        added.append(worst)
        errors = errors - abs(waveforms @ vector.conj()) ** 2
    return vectors, added


def interpolation_nodes(vectors: ComplexArray) -> tuple[np.ndarray, ComplexArray]:
    """Frequency bins (m,) whose values fix a waveform, and the matrix from those to coefficients.

        coefficients = h[bins] @ matrix,    matrix = inverse of vectors[:, bins], shape (m, m)

    Pivoted QR picks the bins, which keeps the matrix well conditioned.
    """
    _, pivots = scipy.linalg.qr(vectors, mode="r", pivoting=True)
    nodes = np.sort(pivots[: len(vectors)])
    return nodes, np.linalg.inv(vectors[:, nodes]).astype(complex)


def real_matrix(matrix: ComplexArray) -> FloatArray:
    """The real matrix that acts on rows [Re z, Im z] as `matrix` acts on rows z."""
    return np.block([[matrix.real, matrix.imag], [-matrix.imag, matrix.real]])
