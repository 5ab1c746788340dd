"""From a network's posterior to exact samples and the evidence."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.inference.importance import (
    FIRST_DRAWS,
    Proposal,
    extend,
    misses_a_mode,
    weighted_draws,
)
from tfpercival.inference.tempering import temper
from tfpercival.inference.weights import Estimate, effective_size, log_mean, pareto_shape, resample
from tfpercival.priors.binary import waveform_rows
from tfpercival.problems.channel.likelihood import Likelihood

# A heavy tail matters once a single draw holds this share of the weight.
_HEAVY_TAIL = 0.7
_DOMINANT_WEIGHT = 0.005
_MOST_ERROR = 0.2


@dataclass(frozen=True, eq=False)
class Refinement:
    """The samples and figures of a `Result`."""

    samples: dict[str, FloatArray]
    log_bayes_factor: float
    log_bayes_factor_error: float
    effective_sample_size: float
    efficiency: float
    pareto_k: float
    method: str
    warnings: list[str]


def convergence_warnings(size: float, error: float, goal: int) -> list[str]:
    """A warning if refinement fell short of its goal."""
    if size >= goal and error <= _MOST_ERROR:
        return []
    return [
        f"Refinement did not converge: it reached {size:.0f} of {goal} effective samples, and the "
        f"log Bayes factor is uncertain by {error:.2g}. Heed any other warning, or use a model "
        "that suits this signal better."
    ]


def refine(
    likelihood: Likelihood,
    proposal: Proposal | None,
    data: FloatArray,
    goal: int,
    random: np.random.Generator,
    true_overlap: Callable[[FloatArray], FloatArray] | None = None,
) -> Refinement:
    """Importance-sample from the proposal, or temper from the prior if the proposal is poor.

    Args:
        goal: The effective sample size to reach.
        true_overlap: Maps waveform parameters (n, 4) to overlaps that replace ROMAN's.
    """
    # Reweighting to another waveform costs a little of the effective size.
    aim = goal if true_overlap is None else int(1.3 * goal)
    estimate, efficiency, shape = None, 0.0, np.nan
    if proposal is not None:
        first = weighted_draws(proposal, likelihood, data, FIRST_DRAWS, random)
        efficiency = first.effective_size / FIRST_DRAWS
        estimate = extend(first, proposal, likelihood, data, aim, random)
        shape = pareto_shape(estimate.log_weights)
        if (
            estimate.effective_size < aim
            or _is_ruled_by_tail(estimate, shape)
            or misses_a_mode(estimate, proposal, likelihood, data, random)
        ):
            estimate = None
    method = "importance sampling" if estimate else "tempering"
    estimate = estimate or temper(
        lambda x: likelihood.evaluate(x, data), likelihood.space.size, aim, random
    )
    size, log_bayes_factor, error = (
        estimate.effective_size,
        estimate.log_bayes_factor,
        estimate.error,
    )
    x = estimate.x[resample(estimate.log_weights, int(max(size, aim)), random)]
    log_likelihood, _, overlap = likelihood.evaluate(x, data)
    if true_overlap is None:
        # ROMAN's own error moves the overlap of a template with noise, and no more draws cure that.
        mismatch = likelihood.roman.metadata["accuracy"]["median_mismatch"]
        error = np.hypot(
            error,
            np.sqrt(2 * mismatch) * min(abs(overlap.mean()), likelihood.prior.bounds("snr")[1]),
        )
    else:
        values = likelihood.space.values(x)
        overlap = true_overlap(waveform_rows(values))
        change = np.asarray(likelihood.log_ratio(overlap, values)) - log_likelihood
        size *= effective_size(change) / len(x)
        log_bayes_factor += float(log_mean(change))
        error = np.hypot(error, Estimate.independent(x, change).error)
        chosen = resample(change, int(max(size, goal)), random)
        x, overlap = x[chosen], overlap[chosen]
    return Refinement(
        likelihood.samples(x, overlap, random),
        log_bayes_factor,
        float(error),
        size,
        efficiency,
        shape,
        method,
        convergence_warnings(size, error, goal),
    )


def _is_ruled_by_tail(estimate: Estimate, shape: float) -> bool:
    largest = np.exp(estimate.log_weights.max() - estimate.log_bayes_factor) / len(estimate.x)
    return bool(
        shape > _HEAVY_TAIL
        and largest > max(_DOMINANT_WEIGHT, 0.5 / np.sqrt(estimate.effective_size))
    )
