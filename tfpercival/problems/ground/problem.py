"""The `Problem` of a model that takes each detector's time series, and a time near the merger."""

import functools
import itertools
import numbers
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import LongBand
from tfpercival.core.errors import InputError
from tfpercival.core.protocols import Examples, Likelihood, RefineRequest, Waveform
from tfpercival.core.times import gps_seconds
from tfpercival.core.warnings import Message
from tfpercival.instruments.detectors import Detector
from tfpercival.instruments.responses import DetectorNetwork
from tfpercival.instruments.spectra import Spectra
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.networks.summary import BestPeak
from tfpercival.priors.binary import complete, covering_corners, exceeded, shape_parameters
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.extrinsic import check_event_time
from tfpercival.priors.host import without_sky
from tfpercival.priors.inclined_cube import InclinedCube
from tfpercival.priors.precessing_cube import PrecessingCube
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import aligned_part, is_precessing
from tfpercival.priors.tides import has_tides, tide_names
from tfpercival.problems.ground import missing
from tfpercival.problems.ground.bands import from_lower_frequency, with_minimum_frequencies
from tfpercival.problems.ground.checks import event_warnings
from tfpercival.problems.ground.conditioning import condition, stack_segments
from tfpercival.problems.ground.event import Event, EventObservation
from tfpercival.problems.ground.exact.analysis import Analysis
from tfpercival.problems.ground.exact.choice import chosen_waveform
from tfpercival.problems.ground.exact.likelihood import ExactLikelihood
from tfpercival.problems.ground.injections import (
    LEAST_SNR,
    TIME,
    InjectedSignals,
    Injector,
    RomanSignals,
)
from tfpercival.problems.ground.inputs import Given, by_detector
from tfpercival.problems.ground.likelihood import EventLikelihood
from tfpercival.problems.ground.missing_harmonics import HIGHER_MODES, PRECESSION, missing_harmonics
from tfpercival.problems.ground.node_sums import DETECTOR_WINDOW
from tfpercival.problems.ground.overlaps import Overlaps
from tfpercival.problems.ground.screening import RicherFit, screened
from tfpercival.problems.ground.search import THOROUGH, Search
from tfpercival.problems.ground.settings import check_ground_prior, intrinsic_prior
from tfpercival.problems.ground.templates import Template, TemplateFitter
from tfpercival.problems.ground.whole_data import with_whole_data
from tfpercival.problems.protocols import FittedStrain
from tfpercival.waveforms.functions import LALWaveform, waveform_labelled
from tfpercival.waveforms.polarised import PolarisedWaveform

# An injection within this many seconds of the time is the signal that is analysed.
_SAME_SIGNAL = 1.0
# Templates whose squared SNRs differ by less than this fit equally well.
_LEVEL = 2.0


class GroundProblem:
    """A `Problem` that can also give its `FittedStrain`.

    Attributes:
        detectors: Those that the model serves, by name.
        window: A detector's peak is looked for within this many seconds of the given time.
    """

    lacks = "{name} is a ground-based model, which has no {method}. Use posterior or refine."
    effort = THOROUGH
    window = DETECTOR_WINDOW

    def __init__(self, network: TrainedNetwork) -> None:
        self.network = network
        self.roman = network.roman
        stored = network.metadata["observatories"]
        self.detectors = {entry["name"]: Detector(**entry) for entry in stored["detectors"]}
        self.band = LongBand(**stored["band"])
        self._longest_signal = stored["longest_signal"]
        self._cube = self._aligned_cube(network.prior)
        self._fitter = TemplateFitter(self.roman, self._cube, self.band, self.window)

    def observe(
        self,
        data: Any,
        time: float | None,
        psd: Any,
        minimum_frequency: Any = None,
        chirp_mass: float | None = None,
    ) -> EventObservation:
        given: Given = by_detector(data, psd, self.detectors)
        if minimum_frequency is not None:
            given = with_minimum_frequencies(given, minimum_frequency, self.band)
        time = self._checked_time(time)
        chirp_mass = self._checked_mass(chirp_mass)
        event, given = self._found(given, time, chirp_mass)
        state = self.network.predict(self.inputs_of(event)).state
        messages = self._warnings_of_template(event)
        lows = [series.annotations.low for series, _ in given.values()]
        is_below_band = minimum_frequency is not None and min(lows) < self.band.low
        if is_below_band:
            event = self._from_lower_frequency(event, given)
        event = with_whole_data(event, given)
        truth = _injected_at(given, event.instrument.time)
        return EventObservation(
            state, messages, event, given, is_below_band, snr=event.template.snr, truth=truth
        )

    def inputs_of(self, event: Event) -> FloatArray:
        """The row that the network reads."""
        return event.template.inputs

    def simulate(self, count: int, seed: int, simulator: Any = None) -> Examples:
        """What the search makes of the strain of `count` events that it finds."""
        inputs = []
        truths = []
        for observation, truth in itertools.islice(self.observe_injections(seed), count):
            inputs.append(self.inputs_of(observation.event))
            truths.append(truth)
        columns = {name: np.array([truth[name] for truth in truths]) for name in truths[0]}
        return Examples(np.array(inputs), columns)

    def observe_injections(self, seed: int) -> Iterator[tuple[EventObservation, dict[str, float]]]:
        """Without end, what `observe` makes of simulated strain, and the true parameters."""
        psd = self.network.metadata["observatories"].get("psd")
        detectors = list(self.detectors.values())
        injector = Injector(self._signals(), self.network.prior, self.band, detectors, psd)
        random = np.random.default_rng([seed, 8])
        while True:
            injection = injector.draw(random)
            given = by_detector(injection.strain, injection.psd, self.detectors)
            event = self.search(given, TIME)
            if event.template.snr >= LEAST_SNR:
                state = self.network.predict(self.inputs_of(event)).state
                yield EventObservation(state, [], event, given), injection.truth

    def likelihood(
        self, observation: EventObservation, request: RefineRequest, random: np.random.Generator
    ) -> Likelihood:
        """ROMAN's likelihood, which is the fastest, unless the request needs more."""
        is_plain = isinstance(request.waveform, bool) and not request.calibration
        is_plain &= not (isinstance(request.prior, Prior) and is_precessing(request.prior))
        if observation.is_below_band or not is_plain:
            return self.exact_likelihood(observation, request, random)
        waveform = self._final_waveform(request)
        event = observation.event
        prior = self._prior_of(request, event)
        cube = self._cube if request.prior is None else self._aligned_cube(prior)
        overlaps = self._overlaps(event)
        goal = request.effective_sample_size
        return EventLikelihood(observation, overlaps, prior, cube, goal, waveform, random)

    def exact_likelihood(
        self, observation: EventObservation, request: RefineRequest, random: np.random.Generator
    ) -> ExactLikelihood:
        """The likelihood under LALSimulation's waveform, or the user's."""
        is_tidal = has_tides(self.network.prior)
        waveform = chosen_waveform(request.waveform, self._default_approximant(), is_tidal)
        event = self._event_for(waveform, observation)
        prior = self._prior_for(waveform, self._prior_of(request, event))
        analysis = Analysis(event, self.roman, prior, self._whole_cube(prior), waveform, request)
        check = functools.partial(self._warnings_of_fit, lacking=analysis.lacking)
        return ExactLikelihood(analysis, observation.warnings, check, random)

    def fitted_strain(self, data: Any, time: float | None, psd: Any) -> FittedStrain:
        return self.find_event(data, time, psd).fitted_strain()

    def find_event(self, data: Any, time: float | None, psd: Any) -> Event:
        """Condition the data, search them, and climb to the peak."""
        return self._found(by_detector(data, psd, self.detectors), self._checked_time(time))[0]

    def template_of(self, event: Event) -> Callable[[FloatArray], ComplexArray]:
        """The strain at 1 Mpc of an event's aligned template, as a function of frequency."""
        return functools.partial(self._fitter.waveform_at, event.template.position)

    def _found(
        self, given: Given, time: float, chirp_mass: float | None = None
    ) -> tuple[Event, Given]:
        """The event without any glitches, and the data that are left of those given."""
        event, given = screened(self, given, time, chirp_mass)
        if event.track is None and event.allows_for_missing:
            event = self._without_missing(event, self.band.low)
            starts = event.template.position[None]
            peak = self._climbed(starts, event.spectra, event.instrument.detectors)
            event = replace(event, template=peak, source=self._cube.values(peak.position[None]))
        return event, given

    def _without_missing(self, event: Event, low: float) -> Event:
        """The event with spectra that allow for what its segments lack of the template."""
        signals = self._arriving(event.template, event.segments[0].frequencies, low)
        track = event.track or missing.track_of(self.roman, event.source)
        segments, spectra = missing.left_out(event.segments, signals, track)
        return replace(event, segments=segments, spectra=spectra)

    def _arriving(self, template: Template, frequencies: FloatArray, low: float) -> ComplexArray:
        """A template's waveform (K, F) at 1 Mpc from `low` Hz, at its time in each detector."""
        source = self._cube.values(template.position[None])
        (amplitude,), phase = self.roman.amplitude_and_phase(source, np.maximum(frequencies, low))
        phase = phase + 2 * np.pi * np.outer(template.times, frequencies)
        return np.asarray((frequencies >= low) * amplitude * np.exp(-1j * phase))

    def _checked_time(self, time: float | None) -> float:
        if time is None:
            raise InputError(
                f"{self.network.name} needs the GPS time of the merger, to within 0.1 s: give "
                "--time, or time=."
            )
        return gps_seconds(time)

    def _checked_mass(self, chirp_mass: Any) -> float | None:
        """A search pipeline's estimate, which must lie in the prior, give or take its error."""
        if chirp_mass is None:
            return None
        masses = complete(covering_corners(self.network.prior))["chirp_mass"]
        is_number = isinstance(chirp_mass, numbers.Real) and not isinstance(chirp_mass, bool)
        if not (is_number and 0.99 * masses.min() <= chirp_mass <= 1.01 * masses.max()):
            raise InputError(
                f"{self.network.name} serves chirp masses from {masses.min():.3g} to "
                f"{masses.max():.3g} in the detector's frame, not {chirp_mass!r}. "
                "`tfpercival info` lists the other models."
            )
        return float(chirp_mass)

    def _climbed(
        self, starts: FloatArray, spectra: Spectra, detectors: Sequence[Detector]
    ) -> Template:
        """The template at the highest peak above any of these points (n, N) of the cube.

        Where no waveform fits well, a climb may end below its start, which is then kept.
        """
        templates = [self._fitter.template_at(x, spectra, detectors) for x in starts]
        best = max(templates, key=lambda template: template.snr)
        for _ in range(self.effort.climbs):
            peaks = self._peaks([template.inputs for template in templates])
            loudest = max(peaks, key=lambda peak: peak.snr)
            position = np.clip(loudest.position, 0, 1)
            templates = [self._fitter.template_at(position, spectra, detectors)]
            if templates[0].snr ** 2 > best.snr**2 - _LEVEL:
                best = templates[0]
        return best

    def _peaks(self, inputs: Sequence[FloatArray]) -> list[BestPeak]:
        """A network has a function of its own for the climb, unless its front end climbs."""
        if not hasattr(self.network.module, "climb"):
            return self.network.find_peaks(inputs)
        rows = self.network.module.climb(np.array(inputs)).numpy()
        return [BestPeak.unpack(row) for row in rows.astype(float)]

    def _warnings_of_fit(self, event: Event, lacking: Sequence[str]) -> list[Message]:
        """Those of an event whose template is the best fit of a waveform without these effects."""
        messages = event_warnings(event, self.template_of(event))
        remedy = "ligo-precessing, with its own waveform"
        return messages + missing_harmonics(event, self.roman, self.band, lacking, messages, remedy)

    def _prior_of(self, request: RefineRequest, event: Event) -> Prior:
        """The model's prior or, if the network can serve it, the user's."""
        prior = request.prior
        if prior is None:
            prior = self.network.prior
        elif not isinstance(prior, Prior) or "luminosity_distance" not in prior:
            raise InputError("prior must be a Prior on the masses, spins and luminosity_distance.")
        else:
            self._check_prior(without_sky(prior))
        check_event_time(prior, event.instrument.time)
        return prior

    # A model of other sources than aligned black holes replaces the methods below.

    @functools.cached_property
    def _search(self) -> Search:
        return Search(self.roman, self._cube, self.band, self.network.module.bank.numpy())

    def search(self, given: Given, time: float, chirp_mass: float | None = None) -> Event:
        """The whole bank takes no time, so an estimate of the `chirp_mass` is not needed."""
        detectors = tuple(self.detectors[name] for name in given)
        before = self._longest_signal
        segments = [condition(s, time, curve, self.band, before) for s, curve in given.values()]
        spectra = stack_segments(segments)
        triggers = self._search.triggers(spectra, detectors, self.window)
        template = self._climbed(triggers.positions[: self.effort.climbers], spectra, detectors)
        source = self._cube.values(template.position[None])
        return Event(
            DetectorNetwork(detectors, time), segments, spectra, triggers, template, source
        )

    def richer_fit(self, event: Event, goal: float) -> RicherFit | None:
        """The search has already found the best aligned waveform."""
        return None

    def _from_lower_frequency(self, event: Event, given: Given) -> Event:
        event = from_lower_frequency(event, given, self.band)
        low = np.min(event.spectra.bands)
        return self._without_missing(event, low) if event.allows_for_missing else event

    def _event_for(self, waveform: PolarisedWaveform, observation: EventObservation) -> Event:
        """The event with data that are long enough for this waveform's modes."""
        return observation.event

    def _overlaps(self, event: Event) -> Overlaps:
        return Overlaps(self.roman, self.band, event.spectra, event.source, event.template.arrivals)

    def _final_waveform(self, request: RefineRequest) -> Waveform | None:
        """The one to which ROMAN's last draws are reweighted, if any."""
        return waveform_labelled(self.roman.metadata["waveform"]) if request.waveform else None

    def _prior_for(self, waveform: PolarisedWaveform, prior: Prior) -> Prior:
        """The prior that is sampled under this waveform."""
        return prior

    def _default_approximant(self) -> str:
        return cast(LALWaveform, waveform_labelled(self.roman.metadata["waveform"])).approximant

    def _signals(self) -> InjectedSignals:
        return RomanSignals(self.roman)

    def _warnings_of_template(self, event: Event) -> list[Message]:
        return self._warnings_of_fit(event, (PRECESSION, HIGHER_MODES))

    def _aligned_cube(self, prior: Prior) -> UnitCube:
        """The cube of a prior, led by the network's parameters if as many vary."""
        names = shape_parameters(prior)
        if len(names) == len(self.network.parameters):
            names = self.network.parameters
        return UnitCube(intrinsic_prior(prior), names, binary=True, smooth=True)

    def _whole_cube(self, prior: Prior) -> PrecessingCube | InclinedCube:
        return InclinedCube(
            self._cube if prior is self.network.prior else self._aligned_cube(prior)
        )

    def _check_prior(self, prior: Prior) -> None:
        if is_precessing(prior):
            raise InputError(
                f"{self.network.name} has aligned spins, and this prior has precessing ones. Use "
                "ligo-precessing."
            )
        check_ground_prior(prior, tide_names(self.network.prior))
        if limits := exceeded(aligned_part(self.network.prior), prior):
            ranges = (f"{name} from {low:g} to {high:g}" for name, (low, high) in limits.items())
            raise InputError(
                f"This prior reaches beyond {self.network.name}, which serves "
                f"{' and '.join(ranges)}. Narrow it, or fit a model with it."
            )


def _injected_at(given: Given, time: float) -> dict[str, float] | None:
    """The truth that the data carry, unless it is that of a signal at another time."""
    truths = filter(None, (series.annotations.truth for series, _ in given.values()))
    return next((each for each in truths if abs(each["geocent_time"] - time) < _SAME_SIGNAL), None)
