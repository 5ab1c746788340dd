"""Chi-squared tests of what an event's best fit leaves."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.stats

from tfpercival.lisa.frame import extrinsic_of, intrinsic_of
from tfpercival.lisa.least_squares.climbing import Peaks
from tfpercival.lisa.least_squares.compression import Compressed
from tfpercival.lisa.least_squares.signals import LeastSquares

_FALSE_ALARMS = 1e-4
# The estimate of the noise may be low by this factor.
_NOISE_ERROR = 1.05
# The slow changes are these many cosines across the dominant mode's power, and across another's.
_DOMINANT_COSINES = 10
_OTHER_COSINES = 3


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
