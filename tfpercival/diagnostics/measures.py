"""The paper's measures of a network's posterior against the exact one."""

import numpy as np
from numpy.typing import ArrayLike

from tfpercival.api.model import Model
from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.inference.importance import Proposal, weighted_draws
from tfpercival.inference.weights import weighted_moments
from tfpercival.priors.binary import complete, covering_draws
from tfpercival.problems.channel.problem import SignalModel

_DRAWS = 2000


def moment_measures(
    mean: FloatArray,
    covariance: FloatArray,
    exact_mean: FloatArray,
    exact_covariance: FloatArray,
    ranges: FloatArray,
) -> dict[str, FloatArray]:
    """The measures of `compare`, from means (n, D), covariances (n, D, D) and ranges (D,)."""
    ours, exact = (matrix / np.outer(ranges, ranges) for matrix in (covariance, exact_covariance))
    measures = {
        "mean_error": (mean - exact_mean) / ranges,
        "width_error": np.log10(np.einsum("nii->ni", ours) / np.einsum("nii->ni", exact)) / 2,
    }
    if len(ranges) > 1:
        volume = (np.linalg.slogdet(ours)[1] - np.linalg.slogdet(exact)[1]) / (2 * np.log(10))
        alignment = abs(
            np.sum(np.linalg.eigh(ours)[1][..., -1] * np.linalg.eigh(exact)[1][..., -1], -1)
        )
        measures["volume_accuracy"] = np.maximum(1 - abs(volume), 0)
        measures["orientation_accuracy"] = 1 - np.arccos(np.minimum(alignment, 1)) / (np.pi / 2)
    return measures


def compare(model: Model, coefficients: ArrayLike) -> dict[str, FloatArray]:
    """Measure a model against the exact posteriors of signals (n, d).

    The exact moments come from brute force or, with more than two free parameters, from 2000
    importance samples.

    Returns:
        `mean_error` (n, D) as a share of the prior's range, and `width_error` (n, D) as the log10
        of the ratio of standard deviations. For D above 1, `volume_accuracy` and
        `orientation_accuracy` (n,) of the covariance ellipse: 1 is exact, and 0 is off by a factor
        of ten or by a right angle. Angles are taken with each parameter scaled to its range.
    """
    if not isinstance(model, SignalModel):
        raise InputError("compare needs a model with a reduced basis, such as lisa-nonspinning.")
    data = model._checked(coefficients, "The coefficients").reshape(-1, model.roman.size)
    posterior, likelihood, random = (
        model._condition(data, []),
        model._likelihood,
        np.random.default_rng(0),
    )
    moments = []
    for row, signal in enumerate(data):
        if likelihood.space.size <= 2:
            exact = model.brute_force(signal)
            moments.append((exact.mean(), exact.covariance()))
        else:
            estimate = weighted_draws(
                Proposal(posterior[row], likelihood.space), likelihood, signal, _DRAWS, random
            )
            theta = np.asarray(
                likelihood.space.to_parameters(estimate.x[:, : len(model.parameters)])
            )
            moments.append(weighted_moments(theta, estimate.log_weights))
    edges = complete(covering_draws(model.prior, 256, random))
    ranges = np.array([np.ptp(edges[name]) for name in model.parameters])
    return moment_measures(
        posterior.mean(), posterior.covariance(), *map(np.array, zip(*moments, strict=True)), ranges
    )  # type: ignore[call-arg]
