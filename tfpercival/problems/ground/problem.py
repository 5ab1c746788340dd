"""The `Problem` of a model that takes each detector's time series, and a time near the merger."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from tfpercival.core.band import LongBand
from tfpercival.core.errors import InputError
from tfpercival.core.protocols import Examples, RefineRequest
from tfpercival.core.times import gps_seconds
from tfpercival.instruments.detectors import Detector
from tfpercival.instruments.responses import DetectorNetwork
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.priors.binary import covers, shape_parameters
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.extrinsic import check_event_time
from tfpercival.priors.prior import Prior
from tfpercival.problems.ground.checks import event_warnings
from tfpercival.problems.ground.conditioning import condition, stack_segments
from tfpercival.problems.ground.event import Event, EventObservation
from tfpercival.problems.ground.injections import LEAST_SNR, TIME, Injector
from tfpercival.problems.ground.inputs import by_detector
from tfpercival.problems.ground.likelihood import EventLikelihood
from tfpercival.problems.ground.overlaps import Overlaps
from tfpercival.problems.ground.search import Search
from tfpercival.problems.ground.settings import check_ground_prior, intrinsic_prior
from tfpercival.problems.protocols import FittedStrain
from tfpercival.waveforms.functions import waveform_labelled

# The data are binned anew around the peak, and the network climbs again from there.
_CLIMBS = 2


class GroundProblem:
    """A `Problem` that can also give its `FittedStrain`."""

    lacks = "{name} is a ground-based model, which has no {method}. Use posterior or refine."

    def __init__(self, network: TrainedNetwork) -> None:
        self.network = network
        self.roman = network.roman
        stored = network.metadata["observatories"]
        self._detectors = {entry["name"]: Detector(**entry) for entry in stored["detectors"]}
        self._band = LongBand(**stored["band"])
        self._longest_signal = stored["longest_signal"]
        self._cube = self._cube_of(network.prior)
        self._search = Search(self.roman, self._cube, self._band, network.module.bank.numpy())
        # TensorFlow optimises each function at its first call, which should not delay an event.
        state = network.predict(np.full(network.metadata["data_shape"], 0.5)).state[None]
        theta = network.runtime.transport(state, np.full((1, 1, self._cube.size + 1), 0.5))
        network.runtime.density(state, theta)

    def observe(self, data: Any, time: float | None, psd: Any) -> EventObservation:
        event = self.find_event(data, time, psd)
        state = self.network.predict(event.template.inputs).state
        waveform = functools.partial(self._search.waveform_at, event.template.position)
        messages = event_warnings(event, waveform)
        return EventObservation(state, messages, event, snr=event.template.snr)

    def simulate(self, count: int, seed: int, simulator: Any = None) -> Examples:
        """What the search makes of the strain of `count` events that it finds."""
        inputs = []
        truths = []
        for observation, truth in itertools.islice(self.observe_injections(seed), count):
            inputs.append(observation.event.template.inputs)
            truths.append(truth)
        columns = {name: np.array([truth[name] for truth in truths]) for name in truths[0]}
        return Examples(np.array(inputs), columns)

    def observe_injections(self, seed: int) -> Iterator[tuple[EventObservation, dict[str, float]]]:
        """Without end, what `observe` makes of simulated strain, and the true parameters."""
        psd = self.network.metadata["observatories"].get("psd")
        detectors = list(self._detectors.values())
        injector = Injector(self.roman, self.network.prior, self._band, detectors, psd)
        random = np.random.default_rng([seed, 8])
        while True:
            injection = injector.draw(random)
            event = self.find_event(injection.strain, TIME, injection.psd)
            if event.template.snr >= LEAST_SNR:
                state = self.network.predict(event.template.inputs).state
                yield EventObservation(state, [], event), injection.truth

    def likelihood(
        self, observation: EventObservation, request: RefineRequest, random: np.random.Generator
    ) -> EventLikelihood:
        if not isinstance(request.waveform, bool):
            raise InputError(f"For {self.network.name}, waveform must be True or False.")
        waveform = waveform_labelled(self.roman.metadata["waveform"]) if request.waveform else None
        prior = self.network.prior if request.prior is None else self._checked(request.prior)
        cube = self._cube if request.prior is None else self._cube_of(prior)
        event = observation.event
        check_event_time(prior, event.instrument.time)
        reference = self._cube.values(event.template.position[None])
        overlaps = Overlaps(self.roman, self._band, event.spectra, reference)
        goal = request.effective_sample_size
        return EventLikelihood(observation, overlaps, prior, cube, goal, waveform, random)

    def fitted_strain(self, data: Any, time: float | None, psd: Any) -> FittedStrain:
        return self.find_event(data, time, psd).fitted_strain()

    def find_event(self, data: Any, time: float | None, psd: Any) -> Event:
        """Condition the data, search them, and climb to the peak."""
        if time is None:
            raise InputError(
                f"{self.network.name} needs the GPS time of the merger, to within 0.1 s: give "
                "--time, or time=."
            )
        time = gps_seconds(time)
        given = by_detector(data, psd, self._detectors)
        detectors = tuple(self._detectors[name] for name in given)
        before = self._longest_signal
        segments = [condition(s, time, curve, self._band, before) for s, curve in given.values()]
        spectra = stack_segments(segments, self._band)
        triggers = self._search.triggers(spectra, detectors)
        templates = [self._search.template_at(x, spectra, detectors) for x in triggers.positions]
        for _ in range(_CLIMBS):
            peaks = self.network.find_peaks([template.inputs for template in templates])
            loudest = max(peaks, key=lambda peak: peak.snr)
            position = np.clip(loudest.position, 0, 1)
            templates = [self._search.template_at(position, spectra, detectors)]
        instrument = DetectorNetwork(detectors, time)
        return Event(instrument, segments, spectra, triggers, templates[0])

    def _cube_of(self, prior: Prior) -> UnitCube:
        """The cube of a prior, led by the network's parameters if as many vary."""
        names = shape_parameters(prior)
        if len(names) == len(self.network.parameters):
            names = self.network.parameters
        return UnitCube(intrinsic_prior(prior), names, binary=True, smooth=True)

    def _checked(self, prior: Any) -> Prior:
        """A user's prior, if the network can serve it."""
        own = self.network.prior
        if not isinstance(prior, Prior) or "luminosity_distance" not in prior:
            raise InputError("prior must be a Prior on the masses, spins and luminosity_distance.")
        check_ground_prior(prior)
        if not covers(own, prior):
            raise InputError(
                f"{prior} reaches beyond the masses and spins of {self.network.name}. Fit a model "
                "with that prior."
            )
        return prior
