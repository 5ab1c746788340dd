"""A network's posteriors beside the exact ones: the divergence, and the paper's measures."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from tfpercival.core.arrays import FloatArray, Moments
from tfpercival.paper.brute_force import ExactPosterior
from tfpercival.paper.likelihood import MOST_GRID_COORDINATES, SignalLikelihood
from tfpercival.paper.problem import ChannelProblem
from tfpercival.sampling.importance import NetworkProposal, importance_sample
from tfpercival.sampling.protocols import Distribution
from tfpercival.sampling.tempering import temper
from tfpercival.sampling.weights import effective_size, log_mean, weighted_moments

_EVIDENCE_DRAWS = 500
_MOMENT_DRAWS = 2000
# Below this efficiency a grid gives a better evidence than the network's draws do.
_GRID_EFFICIENCY = 0.5
# Each of these draws costs a row of the grid.
_MARGINAL_DRAWS = 30
# The network has missed a peak if the truth holds this share of the weight.
_MISSED_SHARE = 0.5
# Tempering takes as long as this many other signals, so it is done at most once for so many. Its
# populations are small, because a missed peak costs tens of nats and an error of one is no matter.
_SIGNALS_PER_SEARCH = 100
_PARTICLES = 200


class Divergences(NamedTuple):
    """How far a network's posteriors are from the exact ones.

    Both arrays are empty where the network leaves out some of over two free parameters.

    Attributes:
        kl: An estimate (n,) of each signal's KL divergence.
        log_prob: The exact log density (n,) at each truth.
        efficiency: The network's median efficiency.
    """

    kl: FloatArray
    log_prob: FloatArray
    efficiency: float


def divergences(
    problem: ChannelProblem, posterior: Any, data: FloatArray, truth: FloatArray, seed: int
) -> Divergences:
    """Compare the network's posteriors q with the exact ones p, for truths (n, D).

    With r = ln p / q, the mean of r at the truths is the KL divergence, but r scatters by far more
    than its mean. So each signal's r is averaged over its truth and draws from q,

        KL = sum_i r_i exp(r_i) / sum_i exp(r_i).

    The truth is a draw from p, so this has the same mean, even where q misses a peak.

    Args:
        posterior: The network's, for the batch of coefficients `data` (n, d).
    """
    random = np.random.default_rng([seed, 5])
    at_truth = posterior.log_prob(truth)
    efficiencies = []
    ratios = []
    missed = {}
    for row, signal in enumerate(data):
        likelihood = problem.template_likelihood(signal)
        proposal = NetworkProposal(posterior[row], likelihood.cube)
        estimate = importance_sample(likelihood, proposal, _EVIDENCE_DRAWS, random)
        efficiencies.append(estimate.efficiency)
        has_grid = likelihood.size <= MOST_GRID_COORDINATES
        if likelihood.size == truth.shape[1]:
            own = _log_joint(likelihood, truth[row]) - at_truth[row]
            log_weights = np.r_[own, estimate.log_weights]
            ratios.append(log_weights - _log_evidence(likelihood, log_weights))
            if not has_grid and softmax(log_weights)[0] > _MISSED_SHARE:
                with_truth = float(log_mean(log_weights))
                missed[row] = _Miss(likelihood, estimate.log_bayes_factor, with_truth)
        elif has_grid:
            ratios.append(_marginal_ratios(likelihood, posterior[row], truth[row], random))
    excesses = _evidence_excesses(list(missed.values()), len(data) // _SIGNALS_PER_SEARCH, random)
    for row, excess in zip(missed, excesses, strict=True):
        ratios[row] += excess
    return Divergences(
        kl=np.array([_weighted_mean(each) for each in ratios]),
        log_prob=np.array([at_truth[row] + each[0] for row, each in enumerate(ratios)]),
        efficiency=float(np.median(efficiencies)),
    )


class _Miss(NamedTuple):
    """A signal whose truth outweighs the network's draws, and bounds on its log evidence."""

    likelihood: SignalLikelihood
    without_truth: float
    with_truth: float


def _log_joint(likelihood: SignalLikelihood, theta: FloatArray) -> float:
    """The log of the likelihood times the prior at `theta` (D,), in physical units."""
    x, log_jacobian = likelihood.cube.locate(theta[None])
    return float((likelihood.evaluate(x).log_posterior + log_jacobian).item())


def _log_evidence(likelihood: SignalLikelihood, log_weights: FloatArray) -> float:
    """From the weights of the truth and the network's draws, or from a grid if they are uneven."""
    is_uneven = effective_size(log_weights) < _GRID_EFFICIENCY * len(log_weights)
    if is_uneven and likelihood.size <= MOST_GRID_COORDINATES:
        return ExactPosterior(likelihood).log_bayes_factor
    return float(log_mean(log_weights))


def _marginal_ratios(
    likelihood: SignalLikelihood,
    posterior: Distribution,
    truth: FloatArray,
    random: np.random.Generator,
) -> FloatArray:
    """ln p / q at the truth and then at draws. A grid integrates over the other parameter."""
    theta = np.r_[truth[None], posterior.sample(_MARGINAL_DRAWS, int(random.integers(2**62)))]
    return np.asarray(ExactPosterior(likelihood).log_prob(theta) - posterior.log_prob(theta))


def _evidence_excesses(misses: list[_Miss], most: int, random: np.random.Generator) -> list[float]:
    """By how much each miss's own truth inflates its log evidence.

    Left in, that would limit the cost of a missed peak to the log of the number of draws. Tempering
    measures it for the first `most`, and the others get their mean.
    """
    excesses = []
    for miss in misses[:most]:
        tempered = temper(miss.likelihood, 1, random, _PARTICLES).log_bayes_factor
        excesses.append(max(miss.with_truth - max(tempered, miss.without_truth), 0.0))
    usual = float(np.mean(excesses)) if excesses else 0.0
    return excesses + [usual] * (len(misses) - len(excesses))


def _weighted_mean(ratios: FloatArray) -> float:
    possible = ratios[ratios > -np.inf]
    return float(softmax(possible) @ possible)


def exact_moments(
    likelihood: SignalLikelihood, posterior: Distribution, random: np.random.Generator
) -> Moments:
    """The moments of one signal: from a grid if there can be one, or by importance sampling."""
    if likelihood.size <= MOST_GRID_COORDINATES:
        exact = ExactPosterior(likelihood)
        return Moments(exact.mean(), exact.covariance())
    network = NetworkProposal(posterior, likelihood.cube)
    estimate = importance_sample(likelihood, network, _MOMENT_DRAWS, random)
    theta = likelihood.cube.to_parameters(estimate.draws.x[:, : len(likelihood.cube.parameters)])
    return weighted_moments(np.asarray(theta), estimate.log_weights)


def moment_measures(ours: Moments, exact: Moments, ranges: FloatArray) -> dict[str, FloatArray]:
    """The measures of `compare`, for n signals whose parameters have these ranges (D,)."""
    scaled = np.array([ours.covariance, exact.covariance]) / np.outer(ranges, ranges)
    variance, exact_variance = np.einsum("knii->kni", scaled)
    measures = {
        "mean_error": (ours.mean - exact.mean) / ranges,
        "width_error": np.log10(variance / exact_variance) / 2,
    }
    if len(ranges) > 1:
        log_volume, exact_log_volume = np.linalg.slogdet(scaled).logabsdet / (2 * np.log(10))
        major_axis, exact_major_axis = np.linalg.eigh(scaled).eigenvectors[..., -1]
        alignment = np.minimum(abs(np.sum(major_axis * exact_major_axis, -1)), 1)
        measures["volume_accuracy"] = np.maximum(1 - abs(log_volume - exact_log_volume), 0)
        measures["orientation_accuracy"] = 1 - np.arccos(alignment) / (np.pi / 2)
    return measures
