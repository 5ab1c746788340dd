"""The taper that keeps strong noise from leaking across a spectrum."""

import numpy as np
import scipy.special

from tfpercival.core.arrays import FloatArray


def smooth_step(length: int) -> FloatArray:
    """A rise from 0 to 1 whose derivatives all vanish at both ends (the Planck taper)."""
    t = (np.arange(length) + 0.5) / max(length, 1)
    return scipy.special.expit(1 / (1 - t) - 1 / t)
