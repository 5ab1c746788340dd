"""The `Problem` of a model of long inspirals.

The data are conditioned twice. The search needs only a narrow band, and every template. What it
finds says how many seconds of the whole band matter, and where the signal lies in them. A lower
frequency, or a waveform with higher modes, needs earlier data still, and so one more pass.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import LongBand
from tfpercival.core.protocols import RefineRequest, Waveform
from tfpercival.core.warnings import Code, Message
from tfpercival.instruments.responses import DetectorNetwork
from tfpercival.priors.inclined_cube import InclinedCube
from tfpercival.priors.precessing_cube import PrecessingCube
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import (
    aligned_part,
    as_isotropic,
    check_precessing_spins,
    is_precessing,
)
from tfpercival.priors.tides import has_tides
from tfpercival.problems.ground import missing
from tfpercival.problems.ground.checks import event_warnings, noise_snr
from tfpercival.problems.ground.conditioning import stack_segments
from tfpercival.problems.ground.event import Event, EventObservation, along_track
from tfpercival.problems.ground.exact.analysis import probe_for
from tfpercival.problems.ground.inputs import Given
from tfpercival.problems.ground.inspiral.bank import SEARCH_HIGH, SEARCH_LOW
from tfpercival.problems.ground.inspiral.conditioning import conditioned
from tfpercival.problems.ground.inspiral.search import EFFORT, InspiralSearch
from tfpercival.problems.ground.missing_harmonics import missing_harmonics
from tfpercival.problems.ground.node_sums import LOOSE_WINDOW
from tfpercival.problems.ground.overlaps import Overlaps
from tfpercival.problems.ground.problem import GroundProblem
from tfpercival.problems.ground.search import Triggers
from tfpercival.problems.ground.settings import intrinsic_prior
from tfpercival.problems.ground.whole_data import with_whole_data
from tfpercival.waveforms.functions import waveform_labelled
from tfpercival.waveforms.polarised import PolarisedWaveform

# Templates are tried within this share of an estimated chirp mass. It allows for the estimate's
# error of 1%, and for the posterior's own width.
_ESTIMATE_REACH = 0.03
# If the peak then lies further than this share from the estimate, the whole bank is tried.
_ESTIMATE_ERROR = 0.025
# Only templates within this share of the best one's chirp mass climb.
_LIKE_MASS = 0.05
# The posterior's waveforms differ by many radians at both ends of the band.
_NODES = 512
# The checks that filter a minute of data use only this many seconds of the template.
_CHECKED_SECONDS = 25.0
# The order 5 would need data nearly twice as long again, and is very faint that early.
_HIGHEST_HELD_ORDER = 4


class InspiralProblem(GroundProblem):
    effort = EFFORT
    window = LOOSE_WINDOW

    @functools.cached_property
    def _bank(self) -> InspiralSearch:
        return InspiralSearch(self.roman, self._cube, self.network.module.bank.numpy())

    def search(self, given: Given, time: float, chirp_mass: float | None = None) -> Event:
        instrument = DetectorNetwork(tuple(self.detectors[name] for name in given), time)
        if chirp_mass is not None and len(near := self._bank.near(chirp_mass, _ESTIMATE_REACH)):
            event = self._event_at(self._triggers(given, instrument, near), given, instrument)
            error = abs(event.source["chirp_mass"].item() / chirp_mass - 1)
            if error < _ESTIMATE_ERROR and event.template.snr > noise_snr(event):
                return event
        triggers = self._triggers(given, instrument, self._bank.rows)
        return self._event_at(triggers, given, instrument)

    def _triggers(self, given: Given, instrument: DetectorNetwork, rows: np.ndarray) -> Triggers:
        """What the bank's templates `rows` find."""
        track = missing.track_of(self.roman, self._bank.lightest(rows))
        band = LongBand(max(self.band.low, SEARCH_LOW), min(self.band.high, SEARCH_HIGH), 1.0)
        segments = conditioned(given, instrument.time, band, track, is_found=False)
        spectra = missing.without_wrapped(stack_segments(segments), segments, track)
        return self._bank.triggers(along_track(spectra, track), instrument.detectors, rows)

    def _event_at(self, triggers: Triggers, given: Given, instrument: DetectorNetwork) -> Event:
        """Condition the whole band around the best template, and climb to the peak."""
        rough = self._at_best_trigger(triggers, given, instrument)
        event = self._without_missing(rough, self.band.low)
        masses = self._cube.values(triggers.positions)["chirp_mass"]
        starts = triggers.positions[abs(masses / masses[0] - 1) < _LIKE_MASS]
        peak = self._climbed(starts, event.spectra_for(), instrument.detectors)
        # The climb used few frequencies, and the checks need the peak's strain at all of them.
        arriving = self._arriving(peak, event.spectra.frequencies, self.band.low)
        strains = peak.gains[:, None] * arriving * (event.spectra.weights > 0)
        source = self._cube.values(peak.position[None])
        return replace(event, template=replace(peak, strains=strains), source=source)

    def _at_best_trigger(
        self, triggers: Triggers, given: Given, instrument: DetectorNetwork
    ) -> Event:
        """The event with the bank's best template. Its spectra do not yet allow for any gaps."""
        source = self._cube.values(triggers.positions[:1])
        track = missing.track_of(self.roman, source)
        segments = conditioned(given, instrument.time, self.band, track, is_found=True)
        spectra = missing.from_start(stack_segments(segments), segments, track)
        multibanded = along_track(spectra, track)
        best = self._fitter.template_at(triggers.positions[0], multibanded, instrument.detectors)
        return Event(instrument, segments, spectra, triggers, best, source, track)

    def _from_lower_frequency(self, event: Event, given: Given) -> Event:
        low = min(series.annotations.low for series, _ in given.values())
        return self._conditioned_anew(event, given, low)

    def _event_for(self, waveform: PolarisedWaveform, observation: EventObservation) -> Event:
        """Higher modes enter the band long before the dominant one, and need earlier data."""
        event = observation.event
        order = min(max(probe_for(event, self.roman, waveform).orders), _HIGHEST_HELD_ORDER)
        if order == 2:
            return event
        low = min(self.band.low, np.min(event.spectra.bands))
        longer = self._conditioned_anew(event, observation.given, low, order)
        return with_whole_data(longer, observation.given)

    def _conditioned_anew(self, event: Event, given: Given, low: float, order: int = 2) -> Event:
        """The event with data from `low` Hz, which hold its modes up to this order m."""
        assert event.track is not None
        band = LongBand(low, self.band.high, 1.0)
        time = event.instrument.time
        segments = conditioned(given, time, band, event.track, is_found=True, order=order)
        return self._without_missing(replace(event, segments=segments), low)

    def _warnings_of_fit(self, event: Event, lacking: Sequence[str]) -> list[Message]:
        track = event.track
        assert track is not None
        waveform = self.template_of(event)

        def last_seconds(frequencies: FloatArray) -> ComplexArray:
            return waveform(frequencies) * (track(frequencies) > -_CHECKED_SECONDS)

        messages = event_warnings(event, last_seconds)
        if has_tides(self.network.prior):
            return messages
        others = [message for message in messages if message.code != Code.MISSING_DATA]
        remedy = "refine with the waveform IMRPhenomXPHM"
        return messages + missing_harmonics(event, self.roman, self.band, lacking, others, remedy)

    def _overlaps(self, event: Event) -> Overlaps:
        # LALSimulation takes a tidal waveform's origin of time from the last frequency given.
        band = LongBand(self.band.low, event.spectra.nyquist, 1.0)
        arrivals = event.template.arrivals
        return Overlaps(self.roman, band, event.spectra_for(), event.source, arrivals, _NODES)

    def _final_waveform(self, request: RefineRequest) -> Waveform | None:
        """Always the true one, since ROMAN knows its origin of time only roughly."""
        return waveform_labelled(self.roman.metadata["waveform"])

    def _prior_for(self, waveform: PolarisedWaveform, prior: Prior) -> Prior:
        """Under a precessing waveform, the black holes' own prior stands for isotropic spins."""
        if waveform.is_aligned or has_tides(prior):
            return prior
        return as_isotropic(prior)

    def _whole_cube(self, prior: Prior) -> PrecessingCube | InclinedCube:
        if is_precessing(prior):
            return PrecessingCube(intrinsic_prior(prior))
        return super()._whole_cube(prior)

    def _check_prior(self, prior: Prior) -> None:
        if is_precessing(prior) and not has_tides(self.network.prior):
            check_precessing_spins(prior)
            prior = aligned_part(prior)
        super()._check_prior(prior)
