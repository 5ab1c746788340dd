"""The spherical harmonics of spin weight -2, in which a wave's modes are stated."""

import math
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray, Tensor


class Mode(NamedTuple):
    """The indices (l, m) of a spherical harmonic."""

    degree: int
    order: int


DOMINANT_MODE = Mode(2, 2)


def spin_weighted(degrees: np.ndarray, orders: np.ndarray, polar: FloatArray) -> FloatArray:
    """Y_lm (..., M) at polar angles (...) and zero azimuth."""
    halves = [(each,) * 2 for each in (np.cos(polar / 2), np.sin(polar / 2))]
    pairs = zip(degrees, orders, strict=True)
    return np.stack([of_halves(Mode(int(n), int(m)), *halves) for n, m in pairs], -1)


def of_halves(mode: Mode, cosines: tuple[Tensor, Tensor], sines: tuple[Tensor, Tensor]) -> Tensor:
    """Y_lm by arXiv:0709.0093, equation II.7, times exp(2 i c) for a polarisation angle c.

    With the azimuth a and the polar angle b, it is a polynomial in these:

    Args:
        cosines: cos(b / 2) exp(i (a + c) / 2), and its conjugate.
        sines: sin(b / 2) exp(i (a - c) / 2), and its conjugate.
    """
    degree, order = mode
    above = math.factorial(degree + order) * math.factorial(degree - order)
    below = math.factorial(degree + 2) * math.factorial(degree - 2)
    norm = math.sqrt((2 * degree + 1) / (4 * math.pi) * above / below)
    total = 0
    for k in range(max(0, order - 2), min(degree + order, degree - 2) + 1):
        size = (-1) ** k * math.comb(degree + 2, degree + order - k) * math.comb(degree - 2, k)
        powers = (degree + order - k, degree - 2 - k, k, k + 2 - order)
        factors = zip((*cosines, *sines), powers, strict=True)
        total += math.prod((x for x, power in factors for _ in range(power)), start=norm * size)
    return total
