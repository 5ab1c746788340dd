"""Importance sampling with a network's posterior as the proposal."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from tfpercival.core.arrays import FloatArray
from tfpercival.inference.weights import Estimate
from tfpercival.priors.cube import UnitCube
from tfpercival.problems.channel.likelihood import Likelihood

FIRST_DRAWS = 2000
# Beyond this many draws for each effective sample, tempering is the faster way.
_MOST_DRAWS_PER_SAMPLE = 100
# The search for missed modes: prior draws for each number of coordinates, and how many then climb.
_SCOUTS = (1000, 8000, 20000, 40000)
_CLIMBERS = 32
_CLIMBING_STEPS = 6
# A mode counts as missed if it holds this share of the evidence, at this many times the mean
# weight.
_MISSED_SHARE = 0.01
_MISSED_WEIGHT = 100.0


class Distribution(Protocol):
    """The part of a `Posterior` that a proposal needs."""

    def sample(self, n: int, seed: int | None = None) -> FloatArray: ...

    def log_prob(self, theta: ArrayLike) -> FloatArray: ...


class Proposal:
    """A posterior on the cube of a space. Coordinates that it does not cover are uniform."""

    def __init__(self, posterior: Distribution, space: UnitCube) -> None:
        self._posterior, self._space = posterior, space

    def draw(self, count: int, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Points (count, N) and their log density, which is +inf for those outside the cube."""
        theta = self._posterior.sample(count, int(random.integers(2**62)))
        x, log_jacobian = self._space.locate(theta)
        rest = random.random((count, self._space.size - x.shape[1]))
        return np.c_[x, rest], self._posterior.log_prob(theta) - log_jacobian

    def log_prob(self, x: FloatArray) -> FloatArray:
        theta = np.asarray(self._space.to_parameters(x[:, : len(self._space.parameters)]))
        return self._posterior.log_prob(theta) - self._space.locate(theta)[1]


def weighted_draws(
    proposal: Proposal,
    likelihood: Likelihood,
    data: FloatArray,
    count: int,
    random: np.random.Generator,
) -> Estimate:
    """`count` draws from the proposal, with their weights."""
    x, log_density = proposal.draw(count, random)
    log_likelihood, log_prior, _ = likelihood.evaluate(x, data)
    return Estimate.independent(x, log_likelihood + log_prior - log_density)


def extend(
    estimate: Estimate,
    proposal: Proposal,
    likelihood: Likelihood,
    data: FloatArray,
    goal: int,
    random: np.random.Generator,
) -> Estimate:
    """Add draws until the effective sample size reaches `goal`, or that is plainly out of reach."""
    while estimate.effective_size < goal:
        done = len(estimate.x)
        needed = 1.03 * goal * done / max(estimate.effective_size, 1e-9)
        if needed > _MOST_DRAWS_PER_SAMPLE * max(goal, 500):
            break
        more = weighted_draws(
            proposal, likelihood, data, int(np.clip(needed - done, 200, 10 * done)), random
        )
        estimate = Estimate.independent(
            np.r_[estimate.x, more.x], np.r_[estimate.log_weights, more.log_weights]
        )
    return estimate


def misses_a_mode(
    estimate: Estimate,
    proposal: Proposal,
    likelihood: Likelihood,
    data: FloatArray,
    random: np.random.Generator,
) -> bool:
    """Search the whole prior, without the network, for a mode that the proposal does not reach.

    Weights cannot reveal such a mode, because no draw lands in it.
    """
    size = likelihood.space.size
    x: FloatArray = random.random((_SCOUTS[min(size, 4) - 1], size))
    x = x[np.argsort(-likelihood.evaluate(x, data)[:2].sum(0))[:_CLIMBERS]]
    x, log_volume = _climb(likelihood, data, x)
    excess = likelihood.evaluate(x, data)[:2].sum(0) - estimate.log_bayes_factor
    heavy = excess + log_volume > np.log(_MISSED_SHARE)
    # Many draws reach even a place of large weight.
    limit = np.log(max(_MISSED_WEIGHT, _MISSED_SHARE * len(estimate.x) / 10))
    return bool(np.any(heavy & (excess - proposal.log_prob(x) > limit)))


def _climb(
    likelihood: Likelihood, data: FloatArray, x: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Damped Gauss-Newton steps uphill. Returns the points, and each mode's Laplace volume."""
    size = x.shape[1]
    for _ in range(_CLIMBING_STEPS):
        steps = np.where(x < 0.5, 1e-4, -1e-4)[:, :, None] * np.eye(size)
        points = np.concatenate([x[:, None], x[:, None] + steps], 1)
        templates = likelihood.template_array(points.reshape(-1, size)).reshape(
            len(x), size + 1, -1
        )
        slopes = (templates[:, 1:] - templates[:, :1]) / steps.sum(-1, keepdims=True)
        snr = np.clip(templates[:, 0] @ data, 1, max(likelihood.prior.bounds("snr")[1], 1))[
            :, None, None
        ]
        fisher = snr**2 * slopes @ slopes.transpose(0, 2, 1)
        pull = snr * (slopes @ (data - snr[:, 0] * templates[:, 0])[..., None])
        # The damping keeps each step within a few hundredths along directions that the data leave
        # free.
        move = np.linalg.solve(fisher + 1e3 * np.eye(size), pull)[..., 0]
        x = np.clip(x + move, 1e-6, 1 - 1e-6)
    return x, -np.linalg.slogdet((fisher + 12 * np.eye(size)) / (2 * np.pi))[1] / 2
