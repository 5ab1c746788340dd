"""Coordinates in which a thin and curved valley of draws is a round cloud.

Each coordinate is taken less a cubic in the earlier ones, and over what scatter then remains.
"""

import itertools
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray

# The cubics level off at about this many deviations, since no draws fix them beyond.
_REACH = 8.0


class Straightening(NamedTuple):
    """Each coordinate's cubic, and the scatter (N,) around them."""

    coefficients: list[FloatArray]
    scales: FloatArray

    @classmethod
    def of(cls, x: FloatArray) -> "Straightening":
        """That of equally weighted draws (n, N)."""
        scores = np.empty_like(x)
        coefficients = []
        scales = np.empty(x.shape[1])
        for index, column in enumerate(x.T):
            terms = _terms(scores[:, :index])
            coefficients.append(np.linalg.lstsq(terms, column, rcond=None)[0])
            rest = column - terms @ coefficients[-1]
            scales[index] = rest.std()
            scores[:, index] = rest / scales[index]
        return cls(coefficients, scales)

    @property
    def log_jacobian(self) -> float:
        """ln |d scores / d x|."""
        return -float(np.log(self.scales).sum())

    def scores(self, x: FloatArray) -> FloatArray:
        scores = np.empty_like(x)
        for index, coefficients in enumerate(self.coefficients):
            centre = _terms(scores[:, :index]) @ coefficients
            scores[:, index] = (x[:, index] - centre) / self.scales[index]
        return scores

    def points(self, scores: FloatArray) -> FloatArray:
        """The inverse of `scores`."""
        centres = [_terms(scores[:, :n]) @ each for n, each in enumerate(self.coefficients)]
        return np.asarray(np.transpose(centres) + scores * self.scales)


def _terms(scores: FloatArray) -> FloatArray:
    factors = [np.ones(len(scores)), *_REACH * np.tanh(scores.T / _REACH)]
    products = itertools.combinations_with_replacement(factors, 3)
    return np.transpose([first * second * third for first, second, third in products])
