"""The three kinds of problem that `fit` solves. Each gives a source, a network and a model."""

import dataclasses
from typing import Any, Protocol, cast

import numpy as np
import tensorflow as tf

from tfpercival.api.calibration import event_examples
from tfpercival.api.model import Model
from tfpercival.api.serving import export
from tfpercival.core.arrays import FloatArray, whole_number
from tfpercival.core.band import Band
from tfpercival.core.errors import InputError
from tfpercival.instruments.detectors import Detector
from tfpercival.networks.assembly import Design, assemble, assemble_for_events
from tfpercival.networks.estimator import Estimator
from tfpercival.priors.binary import covering_draws, waveform_rows
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.prior import Prior
from tfpercival.problems.channel.checks import signal_limits
from tfpercival.problems.channel.problem import SignalModel
from tfpercival.problems.channel.roman import (
    checked_observatories,
    checked_physics,
    roman_for,
    scale_free_roman_for,
)
from tfpercival.problems.channel.stream import SignalSource
from tfpercival.problems.ground.binned import BinnedWaveforms
from tfpercival.problems.ground.conditioning import AFTER, TAPER
from tfpercival.problems.ground.priors import intrinsic_prior
from tfpercival.problems.ground.problem import EventModel
from tfpercival.problems.ground.search import build_bank, duration
from tfpercival.problems.ground.stream import EventSource
from tfpercival.problems.simulator.stream import FiniteSet, Simulator, SimulatorSource
from tfpercival.training.streams import CHECKING, PILOT, Examples, Source, simulate

_PILOT_SIZE = 8000
CHECK_SIZE = 300
# Seconds. Longer signals would need a far larger bank than the search is built for.
_LONGEST_SIGNAL = 58.0


class Problem(Protocol):
    """What `fit` needs to know.

    Attributes:
        pilot: Examples on which the network is set up.
    """

    source: Source
    pilot: Examples

    def network(self, design: Design, seed: int) -> Estimator:
        """A new network."""

    def package(self, estimator: Estimator, metadata: dict[str, Any]) -> Model:
        """The trained network as a model."""

    def held_out(self, model: Model, seed: int) -> Examples:
        """Examples on which to check the model."""


def first_of(examples: Examples, count: int) -> Examples:
    """The leading examples."""
    return examples[0][:count], {name: column[:count] for name, column in examples[1].items()}


class SignalProblem:
    """ROMAN's signals in one channel of noise."""

    def __init__(self, space: UnitCube, physics: Any, roman: Any, seed: int) -> None:
        self._space, self._roman = space, roman_for(space.prior, physics, roman, seed)
        self._recorded = checked_physics(physics).noise_bank
        self.source: Source = SignalSource(space.prior, self._roman, self._recorded)
        self.pilot = simulate(self.source, _PILOT_SIZE, seed, PILOT)

    def network(self, design: Design, seed: int) -> Estimator:
        return assemble(design, self._space, self._roman, self.pilot, seed)

    def package(self, estimator: Estimator, metadata: dict[str, Any]) -> Model:
        own = {
            "kind": "signals",
            "roman": self._roman.metadata,
            "recorded_noise": self._recorded is not None,
        }
        data = self.pilot[0]
        model = SignalModel(export(estimator, data.shape[1:], self._roman), own | metadata)
        model.roman = self._roman
        model._metadata["limits"] = signal_limits(data, model._runtime.condition(data)[1])
        return model

    def held_out(self, model: Model, seed: int) -> Examples:
        return simulate(self.source, CHECK_SIZE, seed, CHECKING + 1)


class SimulatorProblem:
    """A user's simulator, streamed or within a budget, or stored simulations."""

    def __init__(
        self, space: UnitCube, simulator: Simulator | None, simulations: Any, seed: int
    ) -> None:
        self._space, prior = space, space.prior
        stored = isinstance(simulations, tuple | list)
        if stored == (simulator is not None) or (stored and len(simulations) != 2):
            raise InputError(
                "Give a simulator, with or without a number of simulations, or else "
                "simulations=(theta, data)."
            )
        self.source: Source
        if simulator is None:
            self.source = FiniteSet.of(prior, simulations[0], simulations[1], seed)
        else:
            self.source = streamed = SimulatorSource(prior, simulator)
            if simulations is not None:
                self.source = FiniteSet.simulated(
                    streamed, whole_number(simulations, "simulations"), seed
                )
        if isinstance(self.source, FiniteSet):
            self.pilot = first_of(self._named(self.source.data, self.source.theta), _PILOT_SIZE)
        else:
            self.pilot = simulate(self.source, _PILOT_SIZE // 4, seed, PILOT)

    def _named(self, data: FloatArray, theta: FloatArray) -> Examples:
        return data, dict(zip(self._space.prior.parameters, theta.T, strict=True))

    def network(self, design: Design, seed: int) -> Estimator:
        return assemble(design, self._space, None, self.pilot, seed)

    def package(self, estimator: Estimator, metadata: dict[str, Any]) -> Model:
        data = self.pilot[0]
        model = Model(export(estimator, data.shape[1:]), {"kind": "simulator"} | metadata)
        # Twice the farthest of thousands of simulations allows for long tails.
        model._metadata["limits"] = {
            "most_deviation": 2 * float(model._runtime.condition(data)[1].max())
        }
        return model

    def held_out(self, model: Model, seed: int) -> Examples:
        if isinstance(self.source, FiniteSet):
            return first_of(self._named(*self.source.validation), CHECK_SIZE)
        return simulate(self.source, CHECK_SIZE, seed, CHECKING + 1)


class EventProblem:
    """Black-hole binaries in ground-based detectors."""

    def __init__(
        self, prior: Prior, parameters: tuple[str, ...], physics: Any, roman: Any, seed: int
    ) -> None:
        settings = checked_observatories(physics)
        self._prior, intrinsic = prior, intrinsic_prior(prior)
        if set(parameters) != set(intrinsic.parameters) or not {"chirp_mass", "mass_ratio"} <= set(
            parameters
        ):
            raise InputError(
                "A ground-based model needs a prior in which chirp_mass and mass_ratio vary, and "
                "gives the posterior of these and of the spins that vary. refine gives all other "
                "parameters."
            )
        self._space = UnitCube(intrinsic, parameters, binary=True, smooth=True)
        self._roman = scale_free_roman_for(prior, settings, roman, seed)
        corners = waveform_rows(
            covering_draws(intrinsic, 2 ** len(parameters), np.random.default_rng(0))
        )
        longest = max(float(duration(self._roman, corners, settings.low).max()), 4.0)
        if longest > _LONGEST_SIGNAL:
            raise InputError(
                f"The lightest binaries last {longest:.0f} s from {settings.low:g} Hz, and the "
                f"limit is {_LONGEST_SIGNAL:.0f} s. Raise the chirp mass or the band's lower edge."
            )
        self._band = Band(
            settings.low, settings.high, 2.0 ** -np.ceil(np.log2(longest + TAPER + AFTER + 1))
        )
        self._settings = {
            "detectors": [dataclasses.asdict(cast(Detector, d)) for d in settings.detectors],
            "band": dataclasses.asdict(self._band),
            "longest_signal": longest,
        }
        self._waveforms = BinnedWaveforms(self._roman, self._space, self._band)
        self.source: Source = EventSource(self._waveforms, self._band, settings.psd)
        self.pilot = simulate(self.source, 16, seed, PILOT)

    def network(self, design: Design, seed: int) -> Estimator:
        return assemble_for_events(design, self._waveforms, self._prior, self.pilot, seed)

    def package(self, estimator: Estimator, metadata: dict[str, Any]) -> Model:
        module = export(estimator, self.pilot[0].shape[1:], self._roman)
        module.bank = tf.Variable(
            build_bank(
                self._roman, self._space, self._band, np.random.default_rng([metadata["seed"], 7])
            )
        )
        return EventModel(
            module,
            {"kind": "events", "roman": self._roman.metadata, "observatories": self._settings}
            | metadata,
        )

    def held_out(self, model: Model, seed: int) -> Examples:
        assert isinstance(model, EventModel)
        return event_examples(model, self.source, CHECK_SIZE, seed)
