"""The spherical harmonics of spin weight -2, in which a wave's modes are stated."""

import math
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray


class Mode(NamedTuple):
    """The indices (l, m) of a spherical harmonic."""

    degree: int
    order: int


DOMINANT_MODE = Mode(2, 2)


def spin_weighted(degrees: np.ndarray, orders: np.ndarray, polar: FloatArray) -> FloatArray:
    """Y_lm (..., M) at polar angles (...) and zero azimuth, by arXiv:0709.0093, equation II.7."""
    cosine = np.cos(polar / 2)
    sine = np.sin(polar / 2)
    columns = [_one(int(n), int(m), cosine, sine) for n, m in zip(degrees, orders, strict=True)]
    return np.stack(columns, -1)


def _one(degree: int, order: int, cosine: FloatArray, sine: FloatArray) -> FloatArray:
    above = math.factorial(degree + order) * math.factorial(degree - order)
    below = math.factorial(degree + 2) * math.factorial(degree - 2)
    terms = [
        (-1) ** k
        * math.comb(degree + 2, degree + order - k)
        * math.comb(degree - 2, k)
        * cosine ** (2 * degree + order - 2 - 2 * k)
        * sine ** (2 * k + 2 - order)
        for k in range(max(0, order - 2), min(degree + order, degree - 2) + 1)
    ]
    return np.asarray(math.sqrt((2 * degree + 1) / (4 * math.pi) * above / below) * sum(terms))
