"""The distance and orientation that fit best at given masses, spins, time and sky.

Each mode is linear in the complex amplitudes of its two polarisations, so those need no climb.
"""

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.lisa.frame import extrinsic_of, intrinsic_of, make_points
from tfpercival.lisa.least_squares.pivot import scaled, with_polarisation
from tfpercival.lisa.least_squares.signals import LeastSquares

# Seen face-on, the dominant mode is polarised in a circle, and the others vanish. Seen at the other
# two inclinations, those have two different polarisations.
_FACE_ON = (np.pi, 0.0)
_INCLINED = (2 * np.pi / 3, np.pi / 3)


def with_best_amplitudes(model: LeastSquares, points: FloatArray) -> FloatArray:
    """Points (B, D) whose dominant mode has the two polarisations that fit best, at their sky."""
    basis = _basis(model, points, [0], _FACE_ON)
    return _oriented(points, np.linalg.pinv(basis.swapaxes(1, 2)) @ model.target)


def with_free_modes(model: LeastSquares, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The same while every other mode has free amplitudes too, and the misfits (B,) of those fits.

    A loud higher mode then cannot pass for a part of the dominant one.
    """
    higher = list(range(1, model.modes.physics.count))
    parts = [_basis(model, points, [0], _FACE_ON), _basis(model, points, higher, _INCLINED)]
    basis = np.concatenate(parts, 1)
    gram = basis @ basis.swapaxes(1, 2)
    overlaps = basis @ model.target
    weights = np.einsum("bij,bj->bi", np.linalg.pinv(gram, hermitian=True), overlaps)
    misfits = model.target @ model.target - np.sum(weights * overlaps, -1)
    return _oriented(points, weights[:, :4]), misfits


def _basis(
    model: LeastSquares, points: FloatArray, modes: list[int], inclinations: tuple[float, float]
) -> FloatArray:
    """Four vectors for each of these modes: itself and i times itself, at each inclination."""
    position = intrinsic_of(points)[:, None]
    zero = np.zeros((len(points), 1))
    start = extrinsic_of(points[:, None])._replace(psi=zero, phase=zero, log_distance=zero)
    views = make_points(position, start._replace(theta_jn=np.repeat(inclinations, 2)[None]))
    transfer = model.constellation.transfer(extrinsic_of(views))
    strain = model.modes(position) * np.array([1, 1j, 1, 1j])[:, None, None]
    only = np.eye(model.modes.physics.count)[modes, :, None]
    return np.concatenate([model.vectors(strain * is_own, transfer) for is_own in only], 1)


def _oriented(points: FloatArray, weights: FloatArray) -> FloatArray:
    """The points whose dominant mode is the sum of its face-on `_basis` with weights (B, 4)."""
    zero = np.zeros(len(points))
    start = extrinsic_of(points)._replace(psi=zero, phase=zero, log_distance=zero)
    left, right = np.ascontiguousarray(weights).view(complex).T
    turned = with_polarisation(start, left / right)
    factor = right / (np.cos(turned.theta_jn / 2) ** 4 * np.exp(2j * turned.psi))
    return make_points(intrinsic_of(points), scaled(turned, factor))
