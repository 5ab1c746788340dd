"""A proposal for the masses and spins, fitted to weighted draws.

A posterior often runs at full height into a face of the cube, along a narrow valley. Normal scores
would bend that valley and stretch its end, so the mixture has coordinates that straighten it.
Each coordinate is taken less a cubic in the earlier ones, and over what scatter then remains.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.stats
from scipy.special import logsumexp, ndtr, ndtri

from tfpercival.core.arrays import FloatArray
from tfpercival.lisa.network.solutions import Solution
from tfpercival.priors.cube import UnitCube
from tfpercival.sampling.importance import NetworkProposal
from tfpercival.sampling.protocols import Proposal
from tfpercival.sampling.student_mixture import fit_mixture
from tfpercival.sampling.weights import capped, outliers, resample

# The cubics level off at about this many deviations, since no draws fix them beyond.
_REACH = 8.0
# Laplace's evidence is rough, so each solution's share is raised by this much.
_EVEN_SHARE = 0.15
# The network follows a curved valley to its far ends, where there are too few draws to fit.
_NETWORK_SHARE = 0.4
# The weights are capped to be worth this many samples.
_FEWEST_TO_FIT = 400
_COMPONENTS = 10
# This share is drawn this much more widely, in case the network is too narrow.
_WIDE_SHARE = 0.2
_WIDENING = 2.0
_SCATTER_DRAWS = 6000
# Scores are in units of this many deviations, which keeps any fair draw well inside their range.
_DEVIATIONS = 5.0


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


class Blend(NamedTuple):
    """A `Proposal` on the cube, from the network's posterior around each solution."""

    parts: list[Proposal]
    shares: FloatArray

    @classmethod
    def of(cls, solutions: list[Solution], cube: UnitCube) -> "Blend":
        shares = np.array([solution.share for solution in solutions]) + _EVEN_SHARE
        parts: list[Proposal] = [NetworkProposal(each.posterior, cube) for each in solutions]
        return cls(parts, shares / shares.sum())

    def sample(self, count: int, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        counts = zip(self.parts, random.multinomial(count, self.shares), strict=True)
        x = np.concatenate([part.sample(int(n), random)[0] for part, n in counts if n])
        return x, self.log_prob(x)

    def log_prob(self, x: FloatArray) -> FloatArray:
        return np.asarray(
            logsumexp([part.log_prob(x) for part in self.parts], 0, self.shares[:, None])
        )


class Scatter(NamedTuple):
    """Turns places in the cube into levels from 0 to 1, whose normal scores form a round cloud."""

    straightening: Straightening

    @classmethod
    def of(cls, x: FloatArray, log_weights: FloatArray, random: np.random.Generator) -> "Scatter":
        typical = x[resample(capped(log_weights, _FEWEST_TO_FIT), _SCATTER_DRAWS, random)]
        return cls(Straightening.of(typical))

    def levels(self, x: FloatArray) -> FloatArray:
        return np.asarray(ndtr(self.straightening.scores(x) / _DEVIATIONS))

    def places(self, levels: FloatArray) -> FloatArray:
        return self.straightening.points(_DEVIATIONS * ndtri(levels))

    def log_jacobian(self, x: FloatArray) -> FloatArray:
        """ln |d levels / d x| (n,)."""
        slopes = scipy.stats.norm.logpdf(self.straightening.scores(x), scale=_DEVIATIONS)
        return np.asarray(slopes.sum(-1) + self.straightening.log_jacobian)


class IntrinsicProposal:
    """A `Proposal` on the cube: the network's, and a mixture whose draws outside are dropped."""

    def __init__(
        self, network: Proposal, x: FloatArray, log_weights: FloatArray, random: np.random.Generator
    ) -> None:
        self._network = network
        self._scatter = Scatter.of(x, log_weights, random)
        levels = self._scatter.levels(x)
        mixture = fit_mixture(levels, capped(log_weights, _FEWEST_TO_FIT), (), random, _COMPONENTS)
        mixture = mixture.with_wide_copy(_WIDENING, _WIDE_SHARE)
        self._mixture = mixture.with_copies_at(levels[outliers(log_weights)])

    def sample(self, count: int, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        of_network, _ = self._network.sample(max(round(_NETWORK_SHARE * count), 1), random)
        levels, _ = self._mixture.sample(count - len(of_network), random)
        x = np.r_[of_network, self._scatter.places(levels)]
        x = x[np.all((x > 0) & (x < 1), -1)]
        return x, self.log_prob(x)

    def log_prob(self, x: FloatArray) -> FloatArray:
        fitted = self._mixture.log_prob(self._scatter.levels(x)) + self._scatter.log_jacobian(x)
        fitted += np.log1p(-_NETWORK_SHARE)
        return np.asarray(np.logaddexp(fitted, np.log(_NETWORK_SHARE) + self._network.log_prob(x)))
