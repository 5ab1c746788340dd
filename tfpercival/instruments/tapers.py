"""The taper that keeps strong noise from leaking across a spectrum."""

import numpy as np
import scipy.special

from tfpercival.core.arrays import FloatArray


def planck_window(length: int, rise: int, fall: int) -> FloatArray:
    """A window that is 1 except in its first `rise` and last `fall` samples."""
    return np.r_[_smooth_step(rise), np.ones(length - rise - fall), _smooth_step(fall)[::-1]]


def _smooth_step(length: int) -> FloatArray:
    """A rise from 0 to 1 whose derivatives all vanish at both ends."""
    t = (np.arange(length) + 0.5) / max(length, 1)
    return scipy.special.expit(1 / (1 - t) - 1 / t)
