"""What the network reads of an event: its likelihood around the best fit, to second order.

Let u be the masses and spins in units of their own scatter, and t = [u, products of two u, 1].
With the extrinsic parameters fitted away, the whitened residual is linear in t. So

    ln L(u) = constant - |triangle @ t|^2 / 2.

That holds a posterior's curved valley, for any noise, stretch of data and waveform.
"""

from typing import NamedTuple

import numpy as np
import scipy.stats
from scipy.special import ndtr, ndtri

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.lisa.frame import extrinsic_of, intrinsic_of
from tfpercival.lisa.least_squares.climbing import EXTRINSIC_PRECISION, Peaks, extrinsic_slopes
from tfpercival.lisa.least_squares.signals import LeastSquares

# The polynomial is fitted to the waveforms at this power of two of points.
_POWER = 5
_HIGHER_ORDERS = (1, 3, 4)
# The SNR, that of each higher order, the inclination, and the width of each extrinsic angle.
_DESCRIPTORS = 1 + len(_HIGHER_ORDERS) + 1 + 6


class Expansion(NamedTuple):
    """The fields of one row of the network's inputs, for a cube of N coordinates and Q terms t.

    Attributes:
        centre, to_units: u = to_units @ (x - centre), with the shapes (N,) and (N, N).
        triangle: Shape (Q, Q).
        descriptors: Features of order one. The first is log(SNR / 100).
    """

    centre: Tensor
    to_units: Tensor
    triangle: Tensor
    descriptors: Tensor

    @classmethod
    def shapes(cls, size: int) -> "Expansion":
        terms = (size + 1) * (size + 2) // 2
        return cls((size,), (size, size), (terms, terms), (_DESCRIPTORS,))


def expansion_rows(model: LeastSquares, peaks: Peaks) -> FloatArray:
    """The network's inputs (B, ...) for each peak."""
    position = intrinsic_of(peaks.points)
    size = position.shape[-1]
    design = _around(position, peaks.covariance[:, :size, :size])
    centre = design.mean(1)
    offsets = design - centre[:, None]
    triangles = np.linalg.qr(offsets / np.sqrt(design.shape[1]), mode="r")
    to_units = np.linalg.inv(triangles).swapaxes(1, 2)
    transfer = model.constellation.transfer(extrinsic_of(peaks.points[:, None]))
    modes = model.modes.unwound(design, position[:, None])
    residuals = model.vectors(modes, transfer) - model.target
    coefficients = np.linalg.pinv(_terms(offsets @ to_units.swapaxes(1, 2)), 1e-6) @ residuals
    _, slopes = extrinsic_slopes(model, peaks.points)
    fields = Expansion(
        centre, to_units, _without(slopes, coefficients), _descriptors(model, peaks, transfer)
    )
    return np.concatenate([field.reshape(len(position), -1) for field in fields], -1)


def _around(position: FloatArray, covariance: FloatArray) -> FloatArray:
    """Evenly spread points (B, P, N) of each Gaussian, cut to the cube one coordinate at a time."""
    size = position.shape[-1]
    levels = scipy.stats.qmc.Sobol(size, seed=0).random_base2(_POWER)
    roots = np.linalg.cholesky(covariance)
    x = np.repeat(position[:, None], len(levels), 1)
    for index in range(size):
        scale = roots[:, index, index, None]
        # A Gaussian that has left the cube is held at its face.
        x[..., index] = x[..., index].clip(0, 1)
        low = ndtr(-x[..., index] / scale)
        high = ndtr((1 - x[..., index]) / scale)
        scores = ndtri(low + (0.01 + 0.98 * levels[:, index]) * (high - low))
        x += scores[..., None] * roots[:, None, :, index]
    return np.asarray(x.clip(0, 1))


def _terms(u: FloatArray) -> FloatArray:
    first, second = np.triu_indices(u.shape[-1])
    return np.concatenate([u, u[..., first] * u[..., second], np.ones_like(u[..., :1])], -1)


def _without(slopes: FloatArray, coefficients: FloatArray) -> FloatArray:
    """The triangle (B, Q, Q) of vectors (B, Q, V), less what extrinsic slopes (B, 7, V) absorb."""
    count = slopes.shape[1]
    columns = np.concatenate([slopes, coefficients], 1).swapaxes(1, 2)
    prior = np.eye(count, columns.shape[-1]) * np.sqrt(EXTRINSIC_PRECISION)[:, None]
    rows = np.concatenate([columns, np.broadcast_to(prior, (len(columns), *prior.shape))], 1)
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))[:, count:, count:]
    # What no term can fit is a constant, which would only cost float32 its precision.
    triangle[:, -1, -1] = 0
    return np.asarray(triangle)


def _descriptors(model: LeastSquares, peaks: Peaks, transfer: np.ndarray) -> FloatArray:
    modes = model.modes(intrinsic_of(peaks.points)[:, None])
    orders = model.modes.physics.orders[:, None]

    def snr_of(is_used: np.ndarray) -> FloatArray:
        return np.asarray(np.linalg.norm(model.vectors(modes * is_used, transfer)[:, 0], axis=-1))

    higher = [np.log1p(snr_of(orders == order)) / 2 - 1 for order in _HIGHER_ORDERS]
    variances = np.einsum("bii->ib", peaks.covariance)[-6:]
    return np.transpose(
        [
            np.log(np.maximum(snr_of(orders > 0), 1) / 100),
            *higher,
            2 * abs(np.cos(extrinsic_of(peaks.points).theta_jn)) - 1,
            *(np.log(variances) / 4 + 1),
        ]
    )
