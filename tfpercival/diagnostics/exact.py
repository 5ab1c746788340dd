"""A network's posteriors beside the exact ones: the divergence, and the paper's measures."""

from typing import Any

import numpy as np

from tfpercival.core.arrays import FloatArray, Moments
from tfpercival.core.protocols import Distribution
from tfpercival.inference.brute_force import (
    MOST_GRID_COORDINATES,
    ExactPosterior,
    TemplateLikelihood,
)
from tfpercival.inference.importance import importance_sample
from tfpercival.inference.weights import log_mean, weighted_moments
from tfpercival.problems.protocols import TemplateProblem

_EVIDENCE_DRAWS = 500
_MOMENT_DRAWS = 2000
# Below this efficiency a grid gives a better evidence than the network's draws do.
_GRID_EFFICIENCY = 0.5


def exact_log_probs(
    problem: TemplateProblem, posterior: Any, data: FloatArray, truth: FloatArray, seed: int
) -> tuple[FloatArray, float]:
    """Each signal's exact log density at its truth (n, D), and the network's median efficiency.

    There are no densities where the network leaves out some of over two free parameters.

    Args:
        posterior: The network's, for the batch of coefficients `data` (n, d).
    """
    random = np.random.default_rng([seed, 5])
    network_log_probs = posterior.log_prob(truth)
    efficiencies = []
    exact = []
    for row, signal in enumerate(data):
        likelihood = problem.template_likelihood(signal)
        proposal = likelihood.proposal(posterior[row])
        estimate = importance_sample(likelihood, proposal, _EVIDENCE_DRAWS, random)
        efficiencies.append(estimate.efficiency)
        gives_all = likelihood.size == truth.shape[1]
        has_grid = likelihood.size <= MOST_GRID_COORDINATES
        if has_grid and (estimate.efficiency < _GRID_EFFICIENCY or not gives_all):
            exact.append(ExactPosterior(likelihood).log_prob(truth[row]))
        elif gives_all:
            x, log_jacobian = likelihood.cube.locate(truth[row : row + 1])
            at_truth = (likelihood.evaluate(x).log_posterior + log_jacobian).item()
            # The truth is a draw from the exact posterior. Counting it among the draws keeps the
            # evidence from falling far short when the network misses the peak.
            log_weights = np.r_[estimate.log_weights, at_truth - network_log_probs[row]]
            exact.append(at_truth - log_mean(log_weights))
    return np.array(exact), float(np.median(efficiencies))


def exact_moments(
    likelihood: TemplateLikelihood, posterior: Distribution, random: np.random.Generator
) -> Moments:
    """The moments of one signal: from a grid if there can be one, or by importance sampling."""
    if likelihood.size <= MOST_GRID_COORDINATES:
        exact = ExactPosterior(likelihood)
        return Moments(exact.mean(), exact.covariance())
    estimate = importance_sample(likelihood, likelihood.proposal(posterior), _MOMENT_DRAWS, random)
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
