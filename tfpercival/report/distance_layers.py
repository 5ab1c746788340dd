"""The three numbers by which a sky map gives the distance in a direction (arXiv:1605.04242):

p(r) = norm r^2 Normal(r; mu, sigma),  r > 0
"""

from typing import NamedTuple

import numpy as np
import scipy.stats

from tfpercival.core.arrays import FloatArray

# The values of mu / sigma that are tabulated. They give a deviation from 0.01% to 55% of the mean.
_SHAPES = np.sinh(np.linspace(np.arcsinh(-6), np.arcsinh(1e4), 2000))


class DistanceLayers(NamedTuple):
    mu: FloatArray
    sigma: FloatArray
    norm: FloatArray


def distance_layers(mean: FloatArray, deviation: FloatArray) -> DistanceLayers:
    """Those that have this mean, and as nearly this standard deviation as the form allows."""
    table = _integrals(_SHAPES)
    spreads = np.sqrt(table[4] * table[2] / table[3] ** 2 - 1)
    shape = np.interp(-deviation / mean, -spreads, _SHAPES)
    integrals = _integrals(shape)
    sigma = mean * integrals[2] / integrals[3]
    return DistanceLayers(shape * sigma, sigma, 1 / (sigma**2 * integrals[2]))


def _integrals(shape: FloatArray) -> list[FloatArray]:
    """Those of t^n Normal(t; shape, 1) over t > 0 for n = 0 to 4, each from the two before."""
    below = scipy.stats.norm.cdf(shape)
    integrals = [below, shape * below + scipy.stats.norm.pdf(shape)]
    for power in (2, 3, 4):
        integrals.append(shape * integrals[-1] + (power - 1) * integrals[-2])
    return integrals
