"""An event's signals at a few frequencies, as whitened vectors that are fitted by least squares.

A point is a place in the prior's cube, followed by the seven `Extrinsic` parameters in LISA's
frame. Points have the shape (B, S, N + 7), for S trials of each of B fits. Either all B fit one
event, or each has its own event, whose arrays then begin with the axes (B, 1).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.instruments.tdi import Constellation, Extrinsic
from tfpercival.lisa.frame import extrinsic_of, intrinsic_of, make_points, on_branch
from tfpercival.lisa.least_squares.alignment import AlignedModes

BRANCHES = np.arange(4)


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A log likelihood of the form constant - |vector - target|^2 / 2.

    Attributes:
        at_pivot: The response to the dominant mode at the modes' pivot.
        whiten: Maps each channel's and mode's strain (..., K, M, J) to vectors (..., V).
    """

    modes: AlignedModes
    constellation: Constellation
    at_pivot: Constellation
    whiten: Callable[[ComplexArray], FloatArray]
    target: FloatArray

    def vectors(self, modes: ComplexArray, transfer: ComplexArray) -> FloatArray:
        return self.whiten(modes[..., None, :, :] * transfer)

    def vectors_at(self, points: FloatArray) -> FloatArray:
        transfer = self.constellation.transfer(extrinsic_of(points))
        return self.vectors(self.modes(intrinsic_of(points)), transfer)

    def misfit(self, vectors: FloatArray) -> FloatArray:
        difference = vectors - self.target
        return np.asarray(np.einsum("...v,...v->...", difference, difference))

    def branch_misfits(self, modes: ComplexArray, sources: Extrinsic) -> FloatArray:
        """The misfits (..., 4) of sources `on_branch`, which turns the order m by i^(2 - m)."""
        transfer = self.constellation.transfer(sources)
        orders = self.modes.physics.orders[:, None]
        branches = BRANCHES if np.any(orders != 2) else BRANCHES[:1]
        each = [self.vectors(modes * 1j ** (n * (2 - orders)), transfer) for n in branches]
        misfits = np.stack([self.misfit(vectors) for vectors in each], -1)
        return np.broadcast_to(misfits, (*misfits.shape[:-1], len(BRANCHES)))

    def on_best_branch(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each point on the branch that fits best, and its misfit there."""
        position = intrinsic_of(points)
        misfits = self.branch_misfits(self.modes(position), extrinsic_of(points))
        return make_points(
            position, on_branch(extrinsic_of(points), misfits.argmin(-1))
        ), misfits.min(-1)
