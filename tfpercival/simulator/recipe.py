"""Training on a user's simulator, streamed or within a budget, or on stored simulations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Examples, FloatArray, Tensor, finite_array, whole_number
from tfpercival.core.errors import InputError
from tfpercival.networks.assembly import build_learned
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.networks.settings import MatchedFilter, Perceptron
from tfpercival.networks.summary import Outlier
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.prior import Prior
from tfpercival.simulator.problem import outlier_limits
from tfpercival.training.design import (
    HELD_OUT_SIZE,
    LEARNED_DEFAULTS,
    FitRequest,
    Recipe,
    SimulationCount,
)
from tfpercival.training.loop import History
from tfpercival.training.streams import (
    PILOT,
    SimulatorStream,
    Stream,
    as_simulations,
    draw_examples,
    one_batch,
)

_FEWEST_SIMULATIONS = 20
# A small set gives a larger share to validation, until that holds enough examples.
_VALIDATION_SHARE = 0.05
_SMALL_SET_SHARE = 0.15
_ENOUGH_VALIDATION = 1000
_CALL_SIZE = 4096
# A finite set's examples cost nothing more, so its pilot is larger.
_STREAMED_PILOT = 2000
_FINITE_PILOT = 8000


class FiniteSet:
    """Simulations held in memory. Those that failed are dropped, and the rest split at random.

    Args:
        theta: A column for each parameter that varies in the prior.
        data: A row for each row of `theta`.
    """

    on_host = True

    def __init__(self, prior: Prior, theta: Any, data: Any, seed: int) -> None:
        theta = _checked_parameters(prior, theta)
        data = as_simulations(data, len(theta), "The stored data")
        valid = np.flatnonzero(np.isfinite(data.reshape(len(data), -1)).all(1))
        self.count = SimulationCount(len(theta), len(theta) - len(valid))
        if len(valid) < _FEWEST_SIMULATIONS:
            raise InputError(
                f"Training needs at least {_FEWEST_SIMULATIONS} finite simulations. There are "
                f"{len(theta)}, of which {self.count.invalid_simulations} hold NaN or infinity."
            )
        order = np.random.default_rng([seed, 2]).permutation(valid)
        least = min(_SMALL_SET_SHARE * len(order), _ENOUGH_VALIDATION)
        held = int(max(_VALIDATION_SHARE * len(order), least))
        examples = Examples(data, dict(zip(prior.parameters, theta.T, strict=True)))
        self.training = examples.take(order[held:])
        self.validation = examples.take(order[:held])

    @classmethod
    def simulated(cls, stream: SimulatorStream, count: int, seed: int) -> "FiniteSet":
        """Spend a budget of exactly `count` simulations."""
        parts = []
        for start in range(0, count, _CALL_SIZE):
            pair = tf.constant([seed, start], tf.int64)
            size = min(_CALL_SIZE, count - start)
            parts.append(one_batch(stream, pair, size, stream.prior.parameters))
        data, theta = (np.concatenate(column) for column in zip(*parts, strict=True))
        return cls(stream.prior, theta, data, seed)

    def simulate(self, seed: Tensor, count: int) -> tuple[Tensor, dict[str, Tensor]]:
        names = list(self.training.truths)

        def pick(pair: np.ndarray) -> tuple[FloatArray, FloatArray]:
            rows = np.random.default_rng(pair).integers(len(self.training.inputs), size=count)
            batch = self.training.take(rows)
            return batch.inputs, batch.theta(names)

        data, theta = tf.numpy_function(pick, [seed], [tf.float64] * 2)
        columns = tf.unstack(tf.reshape(theta, [count, len(names)]), axis=-1)
        data = tf.reshape(data, [count, *self.training.inputs.shape[1:]])
        return data, dict(zip(names, columns, strict=True))


def _checked_parameters(prior: Prior, theta: Any) -> FloatArray:
    theta = finite_array(theta, "The stored parameters")
    if theta.ndim != 2 or theta.shape[1] != len(prior.parameters):
        raise InputError(
            f"The stored parameters need shape (n, {len(prior.parameters)}) for "
            f"{', '.join(prior.parameters)}, but have {theta.shape}."
        )
    low, high = np.transpose([prior.bounds(name) for name in prior.parameters])
    # Parameters that were stored in float32 may have been rounded past a bound.
    slack = 2e-7 * np.maximum(abs(low), abs(high))
    outside = (theta < low - slack) | (theta > high + slack)
    if outside.any():
        name = prior.parameters[outside.sum(0).argmax()]
        raise InputError(
            f"{outside.any(1).sum()} stored simulations lie outside the prior, most in {name}."
        )
    return np.asarray(np.clip(theta, low, high))


class SimulatorRecipe(Recipe):
    def __init__(self, request: FitRequest) -> None:
        super().__init__(request)
        if request.physics is not None or request.roman is not None:
            raise InputError(
                "A simulator or stored simulations replace physics and roman, so give only one "
                "kind."
            )
        design = request.design.with_front_end(Perceptron())
        if isinstance(design.front_end, MatchedFilter):
            raise InputError("MatchedFilter needs a waveform, which a simulator does not provide.")
        self.design = design.filled(len(request.parameters), LEARNED_DEFAULTS)
        self._cube = UnitCube(request.prior, request.parameters, binary=False)
        self.stream = _stream_for(request)
        if isinstance(self.stream, FiniteSet):
            self.pilot = self.stream.training.take(slice(_FINITE_PILOT))
            self.validation = self.stream.validation
        else:
            self.pilot = draw_examples(self.stream, _STREAMED_PILOT, self.seed, PILOT)

    def build(self) -> Estimator:
        design = self.design
        cube = self._cube
        front_end, head = build_learned(
            design.front_end, design.head, cube, self.pilot, self.random
        )
        return Estimator(front_end, head, cube, design.training.loss)

    def finish(self, network: TrainedNetwork) -> None:
        statistics = network.predict(self.pilot.inputs).statistics
        network.metadata["limits"] = outlier_limits(Outlier.unpack(statistics))

    def held_out(self, simulate: Callable[[int, int], Examples]) -> Examples:
        if self.validation is None:
            return super().held_out(simulate)
        return self.validation.take(slice(HELD_OUT_SIZE))

    def count(self, history: History) -> SimulationCount:
        return self.stream.count if isinstance(self.stream, FiniteSet) else super().count(history)


def _stream_for(request: FitRequest) -> Stream:
    simulations = request.simulations
    is_stored = isinstance(simulations, tuple | list)
    if is_stored == (request.simulator is not None) or (is_stored and len(simulations) != 2):
        raise InputError(
            "Give a simulator, with or without a number of simulations, or else "
            "simulations=(theta, data)."
        )
    if is_stored:
        theta, data = simulations
        return FiniteSet(request.prior, theta, data, request.seed)
    stream = SimulatorStream(request.prior, request.simulator)
    if simulations is None:
        return stream
    return FiniteSet.simulated(stream, whole_number(simulations, "simulations"), request.seed)
