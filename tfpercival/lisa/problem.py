"""The `Problem` of a model that takes LISA's TDI channels, and a time near the merger."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tfpercival.core.arrays import Examples
from tfpercival.core.errors import InputError
from tfpercival.core.times import gps_seconds
from tfpercival.core.warnings import Message, is_void
from tfpercival.data.strain.tdi import as_tdi
from tfpercival.lisa.checks import (
    compression_warnings,
    event_warnings,
    time_warnings,
    unlearned_waveform_warnings,
)
from tfpercival.lisa.data.conditioning import condition
from tfpercival.lisa.injection import injections
from tfpercival.lisa.likelihood import (
    SourcePrior,
    SpaceLikelihood,
    checked_population,
    checked_prior,
)
from tfpercival.lisa.network.solutions import Solution, left_out_warnings, solutions_of
from tfpercival.lisa.network.stream import SpaceStream
from tfpercival.lisa.physics import Physics
from tfpercival.lisa.reconstruction import event_reconstruction
from tfpercival.lisa.search.finding import Event
from tfpercival.lisa.search.overlaps import event_among_others
from tfpercival.lisa.survey import survey
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.extrinsic import intrinsic_prior
from tfpercival.problem import Observation, Refined, RefineRequest, SignalProblem, Survey
from tfpercival.sampling.sampler import Sampler, Schedule, final_draws
from tfpercival.training.streams import CHECKING, draw_examples
from tfpercival.waveforms.multipoles import PHENOM_D, XHM, multipoles_for

# Each takes about a sixth of a second.
_FORECAST_SIGNALS = 500
_SCHEDULE = Schedule(first=3072, fewest=1024, growth=0.4, most_per_sample=100)
_JUDGED_SAMPLES = 1000


@dataclass(frozen=True, eq=False)
class SpaceObservation(Observation):
    """Its `warnings` are for the network's answer, and the `exact_warnings` for a refined one."""

    event: Event
    solutions: list[Solution]
    exact_warnings: list[Message]


class SpaceProblem(SignalProblem):
    options = ("waveform",)

    def __init__(self, network: TrainedNetwork) -> None:
        super().__init__(network)
        self.roman = network.roman
        intrinsic = intrinsic_prior(network.prior)
        self.cube = UnitCube(intrinsic, network.parameters, binary=True, smooth=True)

    def observe(
        self, data: Any, time: float | None, psd: Any, waveform: Any = False
    ) -> SpaceObservation:
        """The best fit depends on the waveform, so the network reads that of the one asked for.

        `False` asks for each of the LISA Data Challenge's, and `True` for the network's own.
        """
        series = as_tdi(data, self.network.name)
        if time is None:
            raise InputError(
                f"{self.network.name} needs the time of the merger in the file's seconds, to "
                "within an hour: give --time, or time=."
            )
        choices = [XHM, PHENOM_D] if waveform is False else [XHM if waveform is True else waveform]
        waveforms = list(map(multipoles_for, choices))
        conditioned = condition(series, gps_seconds(time), psd)
        generation = conditioned.stretch.filter.spectrum.generation
        physics = Physics(self.roman, self.roman, 1, self.cube, conditioned.frame, generation)
        event = event_among_others(conditioned, physics, waveforms)
        solutions = solutions_of(event, self.network)
        messages = event_warnings(event)
        of_network = list(messages)
        if not is_void(messages):
            of_network += left_out_warnings(solutions) + unlearned_waveform_warnings(event)
        return SpaceObservation(
            state=solutions[0].posterior.state,
            warnings=of_network,
            event=event,
            solutions=solutions,
            exact_warnings=messages,
            snr=event.snr,
            truth=_injected_near(series.truth, gps_seconds(time), conditioned.window),
        )

    def simulate(self, count: int, seed: int, simulator: Any = None) -> Examples:
        stream = SpaceStream(self.network.prior, self.cube, self.roman)
        return draw_examples(stream, count, seed, CHECKING)

    def observe_injections(self, seed: int) -> Iterator[tuple[SpaceObservation, dict[str, float]]]:
        """Without end, what `observe` makes of simulated TDI data, and the true parameters."""
        random = np.random.default_rng([seed, 8])
        waveform = multipoles_for(XHM)
        for each in injections(self.network.prior, self.cube, self.roman, waveform, random):
            yield self.observe(each.data, each.time, None, XHM), each.truth

    def survey(self, population: Any, signals: int | None, seed: int) -> Survey:
        population = checked_population(population, self.network.prior)
        return survey(self.network, self.cube, population, signals or _FORECAST_SIGNALS, seed)

    def efficiency(self, observation: SpaceObservation, random: np.random.Generator) -> float:
        """That of the network's draws, which only a refined posterior can measure."""
        return self.refine(observation, RefineRequest(_JUDGED_SAMPLES), random).estimate.efficiency

    def refine(
        self, observation: SpaceObservation, request: RefineRequest, random: np.random.Generator
    ) -> Refined:
        event, messages = observation.event, list(observation.exact_warnings)
        stated = self.network.prior
        if request.prior is not None:
            stated = checked_prior(request.prior, stated, self.network.name)
        prior = SourcePrior(stated, self.cube, event.data)
        likelihood = SpaceLikelihood(event, observation.solutions, prior, is_void(messages), random)
        schedule = _SCHEDULE.for_noise() if is_void(messages) else _SCHEDULE
        sampler = Sampler(likelihood, likelihood.first_proposal, schedule, random, request.progress)
        goal = request.effective_sample_size
        estimate = final_draws(sampler.extend_to, likelihood, goal, messages, random)
        latent = estimate.draws.latent
        samples = prior.columns(latent["physical"], latent["log_likelihood"], latent["snr"])
        accuracy = {name: latent[name][0].item() for name in ("nodes", "largest_error")}
        if not is_void(messages):
            messages += time_warnings(samples["coalescence_time"], event.data)
            messages += compression_warnings(accuracy["largest_error"])
        provenance = prior.provenance() | {
            "data": event.describe(),
            "waveform": event.compressed.model.modes.physics.waveform.label,
            "waveform_log_evidences": event.log_evidences,
            "heterodyne": accuracy,
        }
        estimate = replace(
            estimate, efficiency=likelihood.network_efficiency(estimate.draws, random)
        )
        shown = event_reconstruction(event, latent["physical"], samples["log_likelihood"])
        return Refined(estimate, samples, messages, provenance, shown)


def _injected_near(
    truth: dict[str, float] | None, time: float, window: float
) -> dict[str, float] | None:
    """The truth that the data carry, unless it is that of a merger at another time."""
    return truth if truth and abs(truth["coalescence_time"] - time) < 2 * window else None
