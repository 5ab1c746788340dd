"""A stretch of data as a `LeastSquares` likelihood around one source, and what a fit leaves of it.

That source's signal h0 is subtracted in full. Any other signal is h0 plus a sum of the basis's
elements, with real coefficients c. With b their overlaps with the residual and G their Gram matrix,

    ln L = ln L(h0) + b.c - c.G.c / 2.

The splines only have to hold the difference from h0, which is of the size of the noise however loud
the signal is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.stats

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.lisa.chirps import ORDERS, Chirp, of_modes
from tfpercival.lisa.data.stretch import Stretch
from tfpercival.lisa.frame import extrinsic_of, intrinsic_of
from tfpercival.lisa.least_squares.basis import Basis
from tfpercival.lisa.least_squares.climbing import Peaks
from tfpercival.lisa.least_squares.signals import AlignedModes, LeastSquares

NODES = 48
# The compressed log likelihood may be this far from that of the whole data.
TOLERANCE = 0.2
# Combinations of elements are left out if the data hold less than this share of their power.
_LEAST_SHARE = 1e-5
# Frequencies that the data lack keep this weight in the alignment, in case they lack them all.
_UNSEEN_WEIGHT = 1e-12
_FALSE_ALARMS = 1e-4
# The estimate of the noise may be low by this factor.
_NOISE_ERROR = 1.05
# The slow changes are these many cosines across the dominant mode's power, and across another's.
_DOMINANT_COSINES = 10
_OTHER_COSINES = 3


class Compressed(NamedTuple):
    """Attributes:
    log_height: The log likelihood ratio where the model's misfit is zero.
    unreachable: The squared size of the data in the basis that this waveform's orders lack.
    freedom: The number of real data that the basis holds.
    """

    model: LeastSquares
    log_height: float
    unreachable: float
    freedom: int

    def log_likelihood_and_snr(self, physical: FloatArray) -> FloatArray:
        """Both (2, n), for points (n, D) with the waveform's own origins of time and phase."""
        model = self.model
        modes, shift = model.modes.at(intrinsic_of(physical))
        transfer = model.constellation.transfer(extrinsic_of(shift.to_aligned(physical)))
        vectors = model.vectors(modes, transfer)
        log_likelihood = self.log_height - model.misfit(vectors) / 2
        return np.array([log_likelihood, np.linalg.norm(vectors, axis=-1)])


class _Channel(NamedTuple):
    """For changes g of the strain at the nodes, ln L = constant - |matrix @ g - target|^2 / 2."""

    matrix: FloatArray
    target: FloatArray
    unreachable: float
    freedom: int


def compress(
    chirp: Chirp, stretch: Stretch, residual: FloatArray | None, count: int = NODES
) -> Compressed:
    """Args:
    residual: The whitened data less the chirp's signal. With `None`, nothing is subtracted,
        which serves for a rough fit.
    """
    basis = Basis(chirp, stretch, count)
    physics = chirp.physics
    orders = physics.orders
    is_used = np.isin(ORDERS, orders)
    to_coefficients = _as_real(scipy.linalg.block_diag(*basis.from_nodes()))
    to_coefficients = to_coefficients[:, np.repeat(is_used, 2 * count)]
    left = stretch.whitened_data if residual is None else residual
    pairs = zip(basis.gram(), basis.overlaps(left), strict=True)
    channels = [_diagonalised(gram, overlaps, to_coefficients) for gram, overlaps in pairs]
    by_order = (ORDERS[is_used, None] == orders).astype(complex)

    def whiten(strain: ComplexArray) -> FloatArray:
        summed = np.ascontiguousarray(by_order @ strain).view(float)
        rows = summed.reshape(-1, strain.shape[-3], to_coefficients.shape[1])
        parts = [rows[:, k] @ channel.matrix.T for k, channel in enumerate(channels)]
        return np.concatenate(parts, -1).reshape(*strain.shape[:-3], -1)

    nodes = of_modes(basis.nodes, physics)
    is_held = chirp.is_held(nodes[0], stretch)
    power = chirp.power(nodes[0], stretch) * (is_held + _UNSEEN_WEIGHT)
    modes = AlignedModes(physics, nodes, power, chirp.values)
    target = np.concatenate([channel.target for channel in channels])
    model = LeastSquares(
        modes=modes,
        constellation=chirp.response_at(nodes),
        at_pivot=chirp.response_at(modes.pivot),
        whiten=whiten,
        target=target,
    )
    if residual is not None:
        (own,) = model.vectors_at(model.modes.from_physical(chirp.point[None]))
        model = replace(model, target=target + own)
    at_chirp = (np.sum(stretch.whitened_data**2) - np.sum(left**2)) / 2
    return Compressed(
        model=model,
        log_height=float(at_chirp + target @ target / 2),
        unreachable=sum(channel.unreachable for channel in channels),
        freedom=sum(channel.freedom for channel in channels),
    )


def _diagonalised(gram: FloatArray, overlaps: FloatArray, to_coefficients: FloatArray) -> _Channel:
    # An element that lies almost wholly in a gap must not be blown up to unit size.
    diagonal = gram.diagonal()
    scales = np.sqrt(np.maximum(diagonal, _LEAST_SHARE * np.median(diagonal[diagonal > 0])))
    powers, directions = np.linalg.eigh(gram / np.outer(scales, scales))
    is_kept = powers > _LEAST_SHARE
    sizes = np.sqrt(powers[is_kept])
    data = (overlaps / scales) @ directions[:, is_kept] / sizes
    matrix = (directions[:, is_kept] * sizes).T * scales @ to_coefficients
    span, triangle = np.linalg.qr(matrix)
    target = data @ span
    return _Channel(triangle, target, float(data @ data - target @ target), len(data))


def _as_real(matrix: ComplexArray) -> FloatArray:
    """The same map, for vectors in which each real part is followed by its imaginary one."""
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])


class ChiSquared(NamedTuple):
    value: float
    freedom: int

    def significant_excess(self, is_noiseless: bool) -> float:
        """The squared SNR that is left, or zero if noise could hide that much."""
        excess = self.value if is_noiseless else self.value - self.freedom
        limit = _NOISE_ERROR * scipy.stats.chi2(self.freedom).isf(_FALSE_ALARMS) - self.freedom
        return excess if excess > limit else 0.0


def along_tracks(compressed: Compressed, peaks: Peaks) -> ChiSquared:
    """All that lies along the tracks of the four orders, even of those that the waveform lacks."""
    return ChiSquared(peaks.misfit[0] + compressed.unreachable, compressed.freedom)


def in_slow_changes(model: LeastSquares, peaks: Peaks) -> ChiSquared:
    """What slow changes of each mode's size and phase would fit.

    A wrong waveform leaves its error mostly there, where few degrees of freedom hide it.
    """
    best = peaks.points[:1]
    modes = model.modes(intrinsic_of(best))
    transfer = model.constellation.transfer(extrinsic_of(best))
    passed = np.cumsum(model.modes.weights)
    changes = [
        unit * np.outer(is_mode, np.cos(np.pi * cosine * passed))
        for is_mode in np.eye(model.modes.physics.count)
        for cosine in range(_DOMINANT_COSINES if is_mode[0] else _OTHER_COSINES)
        for unit in (1, 1j)
    ]
    directions = scipy.linalg.orth(model.vectors(modes * changes, transfer).T)
    (left,) = (model.target - model.vectors(modes, transfer)) @ directions
    return ChiSquared(float(left @ left), len(left))
