"""Where LISA's three spacecraft are, in ecliptic axes around the Solar System's barycentre."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.interpolate

from tfpercival.core.arrays import FloatArray
from tfpercival.instruments.noise import LISA_ARM, SPEED_OF_LIGHT

YEAR = 31558149.763545603
# These two lengths are in light seconds.
ARM = LISA_ARM / SPEED_OF_LIGHT
ORBIT_RADIUS = 149597870700.0 / SPEED_OF_LIGHT

# Maps times (...) in seconds to positions (spacecraft, axis, ...) in light seconds.
Orbits: TypeAlias = Callable[[FloatArray], FloatArray]


def rigid_orbits(times: FloatArray) -> FloatArray:
    """The LISA Data Challenge's orbits: a rigid triangle that rolls once around the Sun in a year.

    Each spacecraft circles the centre in a plane that leans 60 degrees from the ecliptic (see
    arXiv:gr-qc/0311069). At time zero the centre is on the x axis, and spacecraft 1 is lowest.
    """
    along = 2 * np.pi * np.asarray(times) / YEAR
    zero = np.zeros_like(along)
    outward = np.array([np.cos(along), np.sin(along), zero])
    forward = np.array([-np.sin(along), np.cos(along), zero])
    up = np.array([zero, zero, zero + 1])
    downhill = -(outward + np.sqrt(3) * up) / 2
    rolls = [along - 2 * np.pi * spacecraft / 3 for spacecraft in range(3)]
    offsets = np.array([np.cos(roll) * downhill + np.sin(roll) * forward for roll in rolls])
    return np.asarray(ORBIT_RADIUS * outward + ARM / np.sqrt(3) * offsets)


def tabulated_orbits(times: FloatArray, positions: FloatArray) -> Orbits:
    """The orbits through positions (spacecraft, axis, T) in metres, held still beyond both ends."""
    spline = scipy.interpolate.CubicSpline(times, positions / SPEED_OF_LIGHT, axis=-1)
    return lambda wanted: spline(np.clip(wanted, times[0], times[-1]))
