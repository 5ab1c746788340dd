"""Markov chains on the exact likelihood, run by `tfp.mcmc`."""

import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.warnings import Code, Message, WithWarnings
from tfpercival.paper.likelihood import SignalLikelihood
from tfpercival.sampling.protocols import Proposal

_FIRST_STEP_SIZE = 0.3
_LEAPFROG_STEPS = 6
_MOST_LEAPFROG_STEPS = 16
# The warm-up steers each local method to accept this share of its proposals.
_HMC_ACCEPTANCE = 0.7
_WALK_ACCEPTANCE = 0.3
_WHITENING_DRAWS = 1000
_MOST_R_HAT = 1.05

LogDensity: TypeAlias = Callable[[Tensor], Tensor]


@dataclass(frozen=True, eq=False)
class Chains(WithWarnings):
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
    warnings: list[Message]


@dataclass(frozen=True)
class _Run:
    """The density on the cube that the chains follow, and for how long."""

    target: LogDensity
    steps: int
    warm_up: int
    seed: np.ndarray


class _Proposed(NamedTuple):
    """What `tfp.mcmc.MetropolisHastings` needs to know of a proposal."""

    target_log_prob: Tensor
    log_acceptance_correction: Tensor
    proposal_log_prob: Tensor


class _Independence(tfp.mcmc.TransitionKernel):
    """Proposes the given points, whatever the current state. Metropolis-Hastings corrects it."""

    is_calibrated = False

    def __init__(self, target: LogDensity, points: Tensor, log_density: Tensor) -> None:
        self._target = target
        self._points = points
        self._log_density = log_density

    def one_step(
        self, current_state: Tensor, previous_kernel_results: _Proposed, seed: Any = None
    ) -> tuple[Tensor, _Proposed]:
        correction = previous_kernel_results.proposal_log_prob - self._log_density
        return self._points, _Proposed(self._target(self._points), correction, self._log_density)

    def bootstrap_results(self, init_state: Tensor) -> _Proposed:
        no_correction = tf.zeros_like(self._log_density)
        return _Proposed(self._target(init_state), no_correction, self._log_density)


def run_chains(
    likelihood: SignalLikelihood,
    network: Proposal,
    method: str,
    steps: int,
    chains: int,
    random: np.random.Generator,
) -> Chains:
    """Run the chains, after a warm-up of a quarter as many steps.

    Every method starts from the network's draws. The two local ones move in coordinates whitened
    by the covariance of those draws, and adapt their step size during the warm-up.
    """
    seed = random.integers(2**31 - 1, size=2).astype(np.int32)
    run = _Run(likelihood.log_posterior, steps, max(steps // 4, 1), seed)
    if method == "network":
        sampler = functools.partial(_independence_chains, run)
        shape = (run.warm_up + steps, chains)
    else:
        local = _hamiltonian if method == "hmc" else _random_walk
        sampler = functools.partial(_whitened_chains, local, run)
        shape = (1 + _WHITENING_DRAWS // chains, chains)
    specs = [tf.TensorSpec([*shape, likelihood.size], tf.float64), tf.TensorSpec(shape, tf.float64)]
    traced = tf.function(sampler, autograph=False).get_concrete_function(*specs)

    began = time.perf_counter()
    points, log_density = network.sample(math.prod(shape), random)
    found = traced(tf.constant(points.reshape(*shape, -1)), tf.constant(log_density.reshape(shape)))
    x, accepted = (np.asarray(tensor)[-steps:] for tensor in found)
    seconds = time.perf_counter() - began

    # The chains are independent, so the scatter of their means measures the error of the whole.
    effective = chains * x.var((0, 1)) / x.mean(0).var(0, ddof=1)
    r_hat = float(np.max(tfp.mcmc.potential_scale_reduction(x, split_chains=True)))
    samples = likelihood.samples(likelihood.evaluate(x.reshape(-1, likelihood.size)), random)
    message = f"The chains have not mixed (R-hat {r_hat:.2f}). Take more steps, or use refine."
    return Chains(
        samples={name: values.reshape(steps, chains) for name, values in samples.items()},
        effective_sample_size=float(min(*effective, steps * chains)),
        acceptance_rate=float(accepted.mean()),
        r_hat=r_hat,
        seconds=seconds,
        warnings=[] if r_hat <= _MOST_R_HAT else [Message(Code.NOT_MIXED, message)],
    )


def _independence_chains(run: _Run, points: Tensor, log_density: Tensor) -> tuple[Tensor, Tensor]:
    """Propose the network's `points` (steps, chains, N) in turn. Returns states and acceptances."""

    def kernel(x: Tensor, density: Tensor) -> Any:
        return tfp.mcmc.MetropolisHastings(_Independence(run.target, x, density))

    def advance(state: tuple[Tensor, Any], item: tuple[Tensor, Tensor, Tensor]) -> Any:
        x, density, seed = item
        return tuple(kernel(x, density).one_step(*state, seed=seed))

    start = points[0], kernel(points[0], log_density[0]).bootstrap_results(points[0])
    seeds = tfp.random.split_seed(run.seed, tf.constant(points.shape[0] - 1))
    x, results = tf.scan(advance, (points[1:], log_density[1:], seeds), start)
    return x, results.is_accepted


def _whitened_chains(
    local: Callable[[_Run, Tensor], tuple[Tensor, Tensor]],
    run: _Run,
    points: Tensor,
    log_density: Tensor,
) -> tuple[Tensor, Tensor]:
    """Run a local method on z, where x = L z and L L' is the covariance of `points`."""
    factor = tf.linalg.cholesky(tfp.stats.covariance(points, sample_axis=[0, 1]))
    start = tf.transpose(tf.linalg.triangular_solve(factor, tf.transpose(points[0])))
    whitened = replace(run, target=lambda z: run.target(tf.matmul(z, factor, transpose_b=True)))
    z, accepted = local(whitened, start)
    return tf.matmul(z, factor, transpose_b=True), accepted


def _hamiltonian(run: _Run, start: Tensor) -> tuple[Tensor, Tensor]:
    step_size = tf.constant(_FIRST_STEP_SIZE, tf.float64)
    kernel = tfp.mcmc.HamiltonianMonteCarlo(run.target, step_size, _LEAPFROG_STEPS)
    # Trajectories of one fixed length would resonate with a nearly Gaussian posterior.
    kernel = tfp.experimental.mcmc.GradientBasedTrajectoryLengthAdaptation(
        kernel, run.warm_up, max_leapfrog_steps=_MOST_LEAPFROG_STEPS
    )
    acceptance = tf.constant(_HMC_ACCEPTANCE, tf.float64)
    kernel = tfp.mcmc.DualAveragingStepSizeAdaptation(
        kernel, run.warm_up, acceptance, reduce_fn=tfp.math.reduce_logmeanexp
    )
    z, accepted = tfp.mcmc.sample_chain(
        run.steps, start, kernel=kernel, num_burnin_steps=run.warm_up, seed=run.seed,
        trace_fn=lambda _, results: results.inner_results.inner_results.is_accepted,
    )  # fmt: skip
    return z, accepted


def _random_walk(run: _Run, start: Tensor) -> tuple[Tensor, Tensor]:
    def kernel(scale: Tensor) -> Any:
        return tfp.mcmc.RandomWalkMetropolis(run.target, tfp.mcmc.random_walk_normal_fn(scale))

    def advance(state: tuple[Tensor, Any, Tensor], item: tuple[Tensor, Tensor]) -> Any:
        z, results, scale = state
        seed, is_warming = item
        z, results = kernel(scale).one_step(z, results, seed=seed)
        surplus = tf.reduce_mean(tf.cast(results.is_accepted, tf.float64)) - _WALK_ACCEPTANCE
        return z, results, scale * tf.exp(is_warming * surplus)

    # This is the best scale for a unit normal.
    scale = tf.constant(2.38 / start.shape[1] ** 0.5, tf.float64)
    seeds = tfp.random.split_seed(run.seed, tf.constant(run.warm_up + run.steps))
    warming = tf.constant(np.r_[np.ones(run.warm_up), np.zeros(run.steps)])
    first = (start, kernel(scale).bootstrap_results(start), scale)
    z, results, _ = tf.scan(advance, (seeds, warming), first)
    return z, results.is_accepted
