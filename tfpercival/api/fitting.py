"""`fit`: from a prior to a trained and checked model."""

from collections.abc import Sequence
from typing import Any, Literal

import tensorflow as tf

from tfpercival.api.calibration import check_on
from tfpercival.api.model import Model
from tfpercival.api.priors import resolve_prior
from tfpercival.core.arrays import whole_number
from tfpercival.core.errors import InputError
from tfpercival.io.model_folders import versions
from tfpercival.networks.assembly import choose_design, paper_recipe
from tfpercival.networks.settings import (
    Histogram,
    Mixture,
    Observatories,
    Physics,
    Training,
    record,
)
from tfpercival.priors.binary import check_binary, is_ground_based
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.prior import Prior
from tfpercival.problems.channel.checks import announce
from tfpercival.problems.registry import EventProblem, Problem, SignalProblem, SimulatorProblem
from tfpercival.problems.simulator.stream import FiniteSet, Simulator, SimulatorSource
from tfpercival.training.checkpoints import Checkpoint
from tfpercival.training.loop import Trainer
from tfpercival.training.steps import is_writer
from tfpercival.waveforms.roman.reduced import StoredNetwork


def fit(
    prior: Prior | str,
    *,
    parameters: Sequence[str] | None = None,
    seed: int = 0,
    front_end: Any = None,
    head: Mixture | Histogram | None = None,
    training: Training | None = None,
    preset: Literal["paper"] | None = None,
    physics: Physics | Observatories | None = None,
    roman: StoredNetwork | None = None,
    simulator: Simulator | None = None,
    simulations: int | tuple[Any, Any] | None = None,
    callbacks: Sequence[Any] = (),
    progress: bool = True,
) -> Model:
    """Train a posterior network. Only `prior` is needed; the same seed gives the same model.

    Within the scope of a `tf.distribute` strategy, training is spread over its replicas.

    Args:
        prior: A `Prior`, or the name of a shipped model.
        parameters: Those whose posterior is wanted. The default is all that vary except `snr`.
        front_end: `MatchedFilter()`, `Perceptron()`, `Convolutional()`, or a Keras network that
            maps a batch of data to a batch of feature vectors.
        head: `Mixture()` or `Histogram()`.
        training: Steps, batch size, learning rate and loss.
        preset: "paper" makes the paper's recipe the default for the three settings above.
        physics: The waveform, noise and band; or, for a prior with a distance, the detectors.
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
        raise InputError(
            "A simulator or stored simulations replace physics and roman, so give only one kind."
        )
    if preset not in (None, "paper"):
        raise InputError(f'The only preset is "paper", not {preset!r}.')
    if preset:
        front_end, head, training = paper_recipe(prior, front_end, head, training)
    design = choose_design(prior, names, front_end, head, training, signals)
    problem: Problem
    if signals and is_ground_based(prior):
        problem = EventProblem(prior, names, physics, roman, seed)
    else:
        space = UnitCube(prior, names, binary=signals, smooth=design.smooth)
        problem = (
            SignalProblem(space, physics, roman, seed)
            if signals
            else SimulatorProblem(space, simulator, simulations, seed)
        )
    source, estimator, validation = problem.source, problem.network(design, seed), None
    if isinstance(source, FiniteSet):
        validation = (
            source.validation[0],
            source.validation[1][:, [prior.parameters.index(name) for name in names]],
        )
    trainer = Trainer(estimator, source, design.training, seed, validation)
    settings = {
        "prior": prior.to_json(),
        "parameters": list(names),
        "front_end": record(design.front_end),
        "head": record(design.head),
        "seed": seed,
    }
    checkpoint = None
    if design.training.checkpoint is not None:
        run = (
            settings
            | design.training.essentials()
            | {"number of replicas": trainer.stepper.replicas}
        )
        checkpoint = Checkpoint(design.training.checkpoint, run, problem.pilot[0])
    try:
        history = trainer.run(callbacks, progress, checkpoint)
    except tf.errors.OpError:
        if isinstance(source, SimulatorSource) and source.failure is not None:
            raise source.failure from None
        raise
    counts = (
        (source.total, source.invalid)
        if isinstance(source, FiniteSet)
        else (history.steps * design.training.batch_size, history.invalid)
    )
    metadata = settings | {
        "data_shape": list(problem.pilot[0].shape[1:]),
        "training": trainer.summary()
        | dict(zip(("simulations", "invalid_simulations"), counts, strict=True)),
        "versions": versions(),
    }
    model = problem.package(estimator, metadata)
    model._writes = is_writer()
    calibration = check_on(model, *problem.held_out(model, seed), seed)
    model._metadata["accuracy"] = calibration.to_dict()
    announce(_invalid_warning(*counts) + calibration.warnings)
    return model


def _invalid_warning(total: int, invalid: int) -> list[str]:
    message = (
        f"{invalid} of {total} simulations held NaN or infinity and were left out. The posterior "
        "is that of data that did not fail. If failures are not physical, mend the simulator or "
        "narrow the prior."
    )
    return [message] if invalid else []
