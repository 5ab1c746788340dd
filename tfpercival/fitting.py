"""`fit`: from a prior to a trained and checked model."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import tensorflow as tf

from tfpercival.arrays import FloatArray, whole_number
from tfpercival.calibration import check_on, simulate
from tfpercival.doubts import announce, signal_limits
from tfpercival.errors import InputError
from tfpercival.model import Model
from tfpercival.networks.assembly import assemble, choose_design, paper_recipe
from tfpercival.priors.binary import check_binary
from tfpercival.priors.prior import Prior
from tfpercival.priors.shipped import resolve_prior
from tfpercival.priors.space import Space
from tfpercival.roman.network import Roman
from tfpercival.settings import Histogram, Mixture, Physics, Training, record
from tfpercival.signal_model import SignalModel
from tfpercival.simulation.signals import SignalSource
from tfpercival.simulation.simulators import FiniteSet, Simulator, SimulatorSource
from tfpercival.simulation.source import CHECKING, PILOT, Source
from tfpercival.storage.export import export
from tfpercival.storage.folders import versions
from tfpercival.training.loop import Trainer
from tfpercival.waveform_models import checked_physics, roman_for

logger = logging.getLogger(__name__)

_PILOT_SIZE = 6000
_CHECK_SIZE = 300

Examples = tuple[FloatArray, dict[str, FloatArray]]


@dataclass(frozen=True, eq=False)
class _Problem:
    """A source, with examples to set the network up on and others to check it on."""

    source: Source
    pilot: Examples
    held_out: Examples
    roman: Roman | None = None


def fit(
    prior: Prior | str,
    *,
    parameters: Sequence[str] | None = None,
    seed: int = 0,
    front_end: Any = None,
    head: Mixture | Histogram | None = None,
    training: Training | None = None,
    preset: Literal["paper"] | None = None,
    physics: Physics | None = None,
    roman: Roman | None = None,
    simulator: Simulator | None = None,
    simulations: int | tuple[Any, Any] | None = None,
    callbacks: Sequence[Any] = (),
    progress: bool = True,
) -> Model:
    """Train a posterior network. Only `prior` is needed; the same seed gives the same model.

    Args:
        prior: A `Prior`, or the name of a shipped model.
        parameters: Those whose posterior is wanted. The default is all that vary except `snr`.
        front_end: `MatchedFilter()`, `Perceptron()`, `Convolutional()`, or a Keras network that
            maps a batch of data to a batch of feature vectors.
        head: `Mixture()` or `Histogram()`.
        training: Steps, batch size, learning rate and loss.
        preset: "paper" makes the paper's recipe the default for the three settings above.
        physics: The waveform, noise and band.
        roman: A ROMAN that covers the prior. By default a shipped one is reused or one is trained.
        simulator: Replaces the physics. `simulator(theta, numpy_generator)` maps rows (n, P) of
            `prior.parameters` to data (n, ...). A `tf.function` gets a stateless seed instead.
        simulations: A cap on the simulator's rows, or stored arrays `(theta, data)`.
        callbacks: Keras callbacks. An epoch is 100 steps.
        progress: Whether to show a progress bar.
    """
    prior, names = resolve_prior(prior, parameters)
    seed = whole_number(seed, "seed", 0)
    signals = simulator is None and simulations is None
    if signals:
        check_binary(prior)
    elif physics is not None or roman is not None:
        raise InputError("A simulator or stored simulations replace physics and roman, so give only one kind.")
    if preset not in (None, "paper"):
        raise InputError(f'The only preset is "paper", not {preset!r}.')
    if preset:
        front_end, head, training = paper_recipe(prior, front_end, head, training)
    design = choose_design(prior, names, front_end, head, training, signals)
    space = Space(prior, names, binary=signals, smooth=design.smooth)
    problem = _signal_problem(prior, physics, roman, seed) if signals else _simulator_problem(prior, simulator, simulations, seed)
    source, finite = problem.source, isinstance(problem.source, FiniteSet)
    estimator = assemble(design, space, problem.roman, problem.pilot, seed)
    held_out = problem.held_out[0], np.stack([problem.held_out[1][name] for name in names], -1)
    trainer = Trainer(estimator, source, design.training, seed, held_out if finite else None)
    try:
        history = trainer.run(callbacks, progress)
    except tf.errors.OpError:
        if isinstance(source, SimulatorSource) and source.failure is not None:
            raise source.failure from None
        raise
    counts = (source.total, source.invalid) if isinstance(source, FiniteSet) else (history.steps * design.training.batch_size, history.invalid)
    metadata = {
        "kind": "signals" if signals else "simulator",
        "prior": prior.to_json(),
        "parameters": list(names),
        "data_shape": list(problem.pilot[0].shape[1:]),
        "front_end": record(design.front_end),
        "head": record(design.head),
        "training": trainer.summary() | dict(zip(("simulations", "invalid_simulations"), counts, strict=True)),
        "seed": seed,
        "versions": versions(),
    }
    model = _package(estimator, problem, metadata)
    calibration = check_on(model, *_head_of(problem.held_out, _CHECK_SIZE), seed)
    model._metadata["accuracy"] = calibration.to_dict()
    announce(_invalid_warning(*counts) + calibration.warnings)
    return model


def _signal_problem(prior: Prior, physics: Physics | None, roman: Roman | None, seed: int) -> _Problem:
    roman = roman_for(prior, physics, roman, seed)
    source = SignalSource(prior, roman, checked_physics(physics).noise_bank)
    return _Problem(source, simulate(source, _PILOT_SIZE, seed, PILOT), simulate(source, _CHECK_SIZE, seed, CHECKING + 1), roman)


def _simulator_problem(prior: Prior, simulator: Simulator | None, simulations: Any, seed: int) -> _Problem:
    stored = isinstance(simulations, tuple | list)
    if stored == (simulator is not None) or (stored and len(simulations) != 2):
        raise InputError("Give a simulator, with or without a number of simulations, or else simulations=(theta, data).")
    if simulator is None:
        finite = FiniteSet.of(prior, simulations[0], simulations[1], seed)
    elif simulations is not None:
        finite = FiniteSet.simulated(SimulatorSource(prior, simulator), whole_number(simulations, "simulations"), seed)
    else:
        source = SimulatorSource(prior, simulator)
        return _Problem(source, simulate(source, _PILOT_SIZE, seed, PILOT), simulate(source, _CHECK_SIZE, seed, CHECKING + 1))
    pilot, held_out = ((data, dict(zip(prior.parameters, theta.T, strict=True))) for data, theta in ((finite.data, finite.theta), finite.validation))
    return _Problem(finite, _head_of(pilot, _PILOT_SIZE), held_out)


def _head_of(examples: Examples, count: int) -> Examples:
    return examples[0][:count], {name: column[:count] for name, column in examples[1].items()}


def _package(estimator: Any, problem: _Problem, metadata: dict[str, Any]) -> Model:
    """Export the network, and set the limits of its warnings from ordinary examples."""
    data, roman, source = problem.pilot[0], problem.roman, problem.source
    module = export(estimator, data.shape[1:], roman)
    model: Model
    if roman is None:
        model = Model(module, metadata)
        # Twice the farthest of thousands of simulations allows for long tails.
        limits = {"most_deviation": 2 * float(model._runtime.condition(data)[1].max())}
    else:
        recorded = isinstance(source, SignalSource) and source.recorded is not None
        model = SignalModel(module, metadata | {"roman": roman.metadata, "recorded_noise": recorded})
        model.roman = roman
        limits = signal_limits(data, model._runtime.condition(data)[1])
    model._metadata["limits"] = limits
    return model


def _invalid_warning(total: int, invalid: int) -> list[str]:
    message = (
        f"{invalid} of {total} simulations held NaN or infinity and were left out. The posterior is that of "
        "data that did not fail. If failures are not physical, mend the simulator or narrow the prior."
    )
    return [message] if invalid else []
