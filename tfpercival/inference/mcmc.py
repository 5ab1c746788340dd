"""Markov chains on the exact likelihood, run by `tfp.mcmc`."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.inference.importance import Proposal
from tfpercival.problems.channel.likelihood import Likelihood

_LEAPFROG_STEPS = 6
_MOST_LEAPFROG_STEPS = 16
_MOST_R_HAT = 1.05


@dataclass(frozen=True, eq=False)
class Chains:
    """The outcome of `model.mcmc`.

    Attributes:
        samples: Each parameter's draws after the warm-up, shape (steps, chains).
        effective_sample_size: Of the coordinate that mixed worst.
        r_hat: The split potential scale reduction of the worst coordinate; 1 is converged.
        seconds: The time spent sampling, with the warm-up but without tracing.
    """

    samples: dict[str, FloatArray]
    effective_sample_size: float
    acceptance_rate: float
    r_hat: float
    seconds: float
    warnings: list[str]


class _Step(NamedTuple):
    target_log_prob: Tensor
    log_acceptance_correction: Tensor
    proposal_log_prob: Tensor


class _Independence(tfp.mcmc.TransitionKernel):
    """Proposes the given points, whatever the current state. Metropolis-Hastings calibrates it."""

    is_calibrated = False

    def __init__(
        self, target: Callable[[Tensor], Tensor], points: Tensor, log_density: Tensor
    ) -> None:
        self._target, self._points, self._log_density = target, points, log_density

    def one_step(
        self, current_state: Tensor, previous_kernel_results: _Step, seed: Any = None
    ) -> tuple[Tensor, _Step]:
        correction = previous_kernel_results.proposal_log_prob - self._log_density
        return self._points, _Step(self._target(self._points), correction, self._log_density)

    def bootstrap_results(self, init_state: Tensor) -> _Step:
        return _Step(self._target(init_state), tf.zeros_like(self._log_density), self._log_density)


def run_chains(
    likelihood: Likelihood,
    proposal: Proposal,
    data: FloatArray,
    method: str,
    shape: tuple[int, int],
    random: np.random.Generator,
) -> Chains:
    """Run `shape` = (steps, chains), after a warm-up of a quarter as many steps.

    Every method starts from the network's draws. The two local ones move in coordinates whitened
    by the covariance of those draws, and adapt their step size during the warm-up.
    """
    steps, chains = shape
    warm_up, seed = max(steps // 4, 1), random.integers(2**31 - 1, size=2).astype(np.int32)

    def target(x: Tensor) -> Tensor:
        log_likelihood, log_prior, _ = likelihood.terms(x, tf.constant(data))
        return log_likelihood + log_prior

    size = likelihood.space.size
    sampler = (
        _network_sampler(target, seed)
        if method == "network"
        else _local_sampler(target, method, steps, warm_up, seed)
    )
    count = warm_up + steps if method == "network" else 1 + 1000 // chains
    specs = (
        tf.TensorSpec([count, chains, size], tf.float64),
        tf.TensorSpec([count, chains], tf.float64),
    )
    traced = tf.function(sampler, autograph=False).get_concrete_function(*specs)
    began = time.perf_counter()
    points, log_density = proposal.draw(count * chains, random)
    x, accepted = (
        np.asarray(v)[-steps:]
        for v in traced(
            tf.constant(points.reshape(count, chains, size)),
            tf.constant(log_density.reshape(count, chains)),
        )
    )
    seconds = time.perf_counter() - began
    # The chains are independent, so the scatter of their means measures the error of the whole.
    effective = chains * x.var((0, 1)) / x.mean(0).var(0, ddof=1)
    r_hat = float(np.max(tfp.mcmc.potential_scale_reduction(x, split_chains=True)))
    flat = x.reshape(-1, size)
    samples = likelihood.samples(flat, likelihood.evaluate(flat, data)[2], random)
    message = f"The chains have not mixed (R-hat {r_hat:.2f}). Take more steps, or use refine."
    return Chains(
        {name: values.reshape(shape) for name, values in samples.items()},
        float(min(*effective, steps * chains)),
        float(accepted.mean()),
        r_hat,
        seconds,
        [] if r_hat <= _MOST_R_HAT else [message],
    )


def _network_sampler(target: Callable[[Tensor], Tensor], seed: np.ndarray) -> Callable[..., Any]:
    def sample(points: Tensor, log_density: Tensor) -> tuple[Tensor, Tensor]:
        def kernel(x: Tensor, density: Tensor) -> Any:
            return tfp.mcmc.MetropolisHastings(_Independence(target, x, density))

        def advance(state: tuple[Tensor, Any], item: tuple[Tensor, Tensor, Tensor]) -> Any:
            return tuple(kernel(*item[:2]).one_step(*state, seed=item[2]))

        start = points[0], kernel(points[0], log_density[0]).bootstrap_results(points[0])
        seeds = tfp.random.split_seed(seed, tf.constant(points.shape[0] - 1))
        x, results = tf.scan(advance, (points[1:], log_density[1:], seeds), start)
        return x, results.is_accepted

    return sample


def _local_sampler(
    target: Callable[[Tensor], Tensor], method: str, steps: int, warm_up: int, seed: np.ndarray
) -> Callable[..., Any]:
    def sample(points: Tensor, log_density: Tensor) -> tuple[Tensor, Tensor]:
        factor = tf.linalg.cholesky(tfp.stats.covariance(points, sample_axis=[0, 1]))
        start = tf.transpose(tf.linalg.triangular_solve(factor, tf.transpose(points[0])))

        def whitened(z: Tensor) -> Tensor:
            return target(tf.matmul(z, factor, transpose_b=True))

        if method == "hmc":
            kernel, rate = (
                tfp.mcmc.HamiltonianMonteCarlo(
                    whitened, tf.constant(0.3, tf.float64), _LEAPFROG_STEPS
                ),
                0.7,
            )
            # Trajectories of one fixed length would resonate with a nearly Gaussian posterior.
            kernel = tfp.experimental.mcmc.GradientBasedTrajectoryLengthAdaptation(
                kernel, warm_up, max_leapfrog_steps=_MOST_LEAPFROG_STEPS
            )
            kernel = tfp.mcmc.DualAveragingStepSizeAdaptation(
                kernel, warm_up, tf.constant(rate, tf.float64), reduce_fn=tfp.math.reduce_logmeanexp
            )
            z, accepted = tfp.mcmc.sample_chain(
                steps, start, kernel=kernel, num_burnin_steps=warm_up, seed=seed,
                trace_fn=lambda _, results: results.inner_results.inner_results.is_accepted,
            )  # fmt: skip
        else:
            z, accepted = _random_walk(whitened, start, steps, warm_up, seed)
        return tf.matmul(z, factor, transpose_b=True), accepted

    return sample


def _random_walk(
    target: Callable[[Tensor], Tensor], start: Tensor, steps: int, warm_up: int, seed: np.ndarray
) -> tuple[Tensor, Tensor]:
    """Random-walk Metropolis, whose scale is steered to accept 30% during the warm-up."""

    def kernel(scale: Tensor) -> Any:
        return tfp.mcmc.RandomWalkMetropolis(target, tfp.mcmc.random_walk_normal_fn(scale))

    def advance(state: tuple[Tensor, Any, Tensor], item: tuple[Tensor, Tensor]) -> Any:
        z, results = kernel(state[2]).one_step(*state[:2], seed=item[0])
        surplus = tf.reduce_mean(tf.cast(results.is_accepted, tf.float64)) - 0.3
        return z, results, state[2] * tf.exp(item[1] * surplus)

    scale = tf.constant(2.38 / start.shape[1] ** 0.5, tf.float64)
    items = (
        tfp.random.split_seed(seed, tf.constant(warm_up + steps)),
        tf.constant(np.r_[np.ones(warm_up), np.zeros(steps)]),
    )
    z, results, _ = tf.scan(advance, items, (start, kernel(scale).bootstrap_results(start), scale))
    return z, results.is_accepted
