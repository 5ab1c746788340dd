"""Training on binaries in ground-based detectors."""

import dataclasses
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Examples
from tfpercival.core.band import Band
from tfpercival.core.errors import InputError
from tfpercival.data.stored.savedmodel import traced
from tfpercival.data.strain.containers import SECONDS_BEFORE_EVENT
from tfpercival.ground.conditioning.segments import band_for, with_higher_modes
from tfpercival.ground.configurations import (
    ALIGNED,
    LONGEST_MERGER,
    PRECESSING,
    Configuration,
    configuration_for,
)
from tfpercival.ground.network.aligned import EventFrontEnd, InspiralFrontEnd
from tfpercival.ground.network.binned import BINS, BinnedWaveforms
from tfpercival.ground.network.precessing import PrecessingFrontEnd
from tfpercival.ground.search.banks import lattice_bank, stochastic_bank
from tfpercival.ground.search.mergers import SHORTEST_STRETCH
from tfpercival.ground.simulation.aligned import EventStream, InspiralStream
from tfpercival.ground.simulation.precessing import PrecessingStream
from tfpercival.ground.simulation.search import SimulatedInspiralSearch, SimulatedSearch
from tfpercival.instruments.observatories import LOWEST_FREQUENCY, Observatories
from tfpercival.networks.assembly import build_head
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.heads.mixture import MixtureHead
from tfpercival.networks.heads.stacked import StackedChain
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.priors.binary import covering_corners
from tfpercival.priors.coordinates import Coordinates
from tfpercival.priors.extrinsic import intrinsic_prior
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import PRECESSING_PARAMETERS, aligned_part
from tfpercival.training.design import HELD_OUT_SIZE, Defaults, FitRequest, Recipe
from tfpercival.training.steps import is_worth_compiling
from tfpercival.training.streams import HELD_OUT, PILOT, Stream, draw_examples
from tfpercival.waveforms.approximants import LALWaveform
from tfpercival.waveforms.roman.ground import known_roman, learn_roman
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

# With both spins or one, and with none.
_LARGE_DEFAULTS = Defaults(steps=4000, components=8, width=96)
_SMALL_DEFAULTS = Defaults(steps=6000, components=8, width=48)
# Over a long run the weights would grow without decay, and learning would slow.
_PRECESSING_DEFAULTS = replace(_LARGE_DEFAULTS, width=288, learning_rate=2e-3, weight_decay=0.1)
_PILOT_SIZE = 16
# One held-out event is made for this many steps, since its real search takes as long as one. That
# of a long inspiral takes seconds.
_STEPS_PER_EVENT = {False: 10, True: 100}
_FEWEST_EVENTS = 20
# The validation loss is taken on one example for every two steps of training, within these bounds.
_VALIDATION_SIZES = (256, 8192)


class GroundRecipe(Recipe):
    """The network trains on what a simulated search, with the model's own bank, hands it."""

    def __init__(self, request: FitRequest) -> None:
        super().__init__(request)
        self._prior = prior = request.prior
        self._settings = settings = configuration_for(prior, request.physics)
        self._observatories = observatories = settings.observatories(request.physics)
        self.design = request.design.as_chain(
            len(request.parameters), _defaults(request, settings), "A ground-based model"
        )
        self._coordinates = Coordinates(intrinsic_prior(prior), request.parameters)
        aligned = self._coordinates.aligned
        low = _roman_band(settings, observatories).low
        known = known_roman(aligned_part(prior), settings.is_long, low, request.roman)
        self.roman = fit_roman(prior, request.physics, self.seed) if known is None else known
        self._longest = _longest_signal(self.roman, aligned.prior, observatories.low, settings)
        self.band = band_for(observatories.low, observatories.high, self._longest)
        self.waveforms = BinnedWaveforms(self.roman, aligned, self.band)
        place = lattice_bank if settings.is_long else stochastic_bank
        self.bank = place(self.waveforms, observatories, np.random.default_rng([self.seed, 7]))
        self.stream = self._stream()
        self.pilot = draw_examples(self.stream, _PILOT_SIZE, self.seed, PILOT)
        if settings is PRECESSING:
            size = int(np.clip((self.design.training.steps or 0) // 2, *_VALIDATION_SIZES))
            self.validation = draw_examples(self.stream, size, self.seed, HELD_OUT)

    def _stream(self) -> Stream:
        settings, observatories = self._settings, self._observatories
        searched = (self.waveforms, self.band, self.bank)
        if settings is PRECESSING:
            # Only templates near the truth are tried, so one climber does as well as three.
            search = SimulatedSearch(*searched, 1, settings.climbs)
            return PrecessingStream(
                search, self._coordinates, self._prior, observatories, self.band
            )
        compiled = is_worth_compiling(self.design.training)
        if settings.is_long:
            return InspiralStream(
                SimulatedInspiralSearch(*searched, observatories), observatories, compiled
            )
        search = SimulatedSearch(*searched, settings.climbers, settings.climbs)
        return EventStream(search, observatories, compiled)

    def build(self, stored: str = "float32") -> Estimator:
        width, random, cube = self.design.front_end.width, self.random, self._coordinates
        if self._settings is not PRECESSING:
            kind = InspiralFrontEnd if self._settings.is_long else EventFrontEnd
            aligned = kind(self.waveforms, self._prior, width, random)
            head = build_head(self.design.head, cube.size, aligned.finder, width, random)
            return Estimator(aligned, head, cube.aligned, "log")
        sites = list(self._observatories.sites.values())
        front_end = PrecessingFrontEnd(
            self.waveforms, cube, self._prior, sites, width, random, stored
        )
        normals = self.design.head.components
        chain = StackedChain(
            cube.size, cube.periodic, front_end.approximation, width, normals, random, stored
        )
        return Estimator(front_end, MixtureHead(chain, random), cube, "log")

    def export(self, trained: Estimator) -> tf.Module:
        if self._settings is PRECESSING:
            # Its hidden layers are stored in half precision, which halves the saved model.
            halved = self.build("float16").make_weights(self.pilot)
            halved.set_weights(trained.get_weights())
            trained = halved
        module = super().export(trained)
        module.bank = tf.Variable(self.bank)
        if self._settings is not ALIGNED:
            # This front end stays at the template, so the search needs a climb of its own.
            finder = trained.front_end.finder
            row = ([None, finder.size + 3 * BINS], tf.float64)
            module.climb = traced(lambda aligned: finder.find(aligned).best_peak(), aligned=row)
        return module

    def finish(self, network: TrainedNetwork) -> None:
        network.metadata["kind"] = self._settings.kind
        network.metadata["waveform"] = LALWaveform(self._settings.approximant).label
        stored = self._observatories.to_json(self.waveforms.frequencies)
        stored |= {"band": dataclasses.asdict(self.band), "longest_signal": self._longest}
        network.metadata["observatories"] = stored

    def held_out(self, simulate: Callable[[int, int], Examples]) -> Examples:
        affordable = (self.design.training.steps or 0) // _STEPS_PER_EVENT[self._settings.is_long]
        return simulate(int(np.clip(affordable, _FEWEST_EVENTS, HELD_OUT_SIZE)), self.seed)


def fit_roman(prior: Prior, physics: Any, seed: int) -> ScaleFreeRoman:
    """That of a prior's aligned part, which makes the search's templates."""
    settings = configuration_for(prior, physics)
    observatories = settings.observatories(physics)
    band = _roman_band(settings, observatories)
    return learn_roman(aligned_part(prior), settings.is_long, band, observatories.typical_psd, seed)


def _roman_band(settings: Configuration, observatories: Observatories) -> Band:
    """The order 4 follows the dominant mode at half its frequency, which ROMAN must then reach."""
    low = observatories.low / 2 if settings is PRECESSING else observatories.low
    return Band(max(low, LOWEST_FREQUENCY), observatories.high, 1 / 32)


def _defaults(request: FitRequest, settings: Configuration) -> Defaults:
    """Those of a request whose parameters such a model can give."""
    wanted = set(request.parameters)
    needed = {"chirp_mass", "mass_ratio", *intrinsic_prior(request.prior).parameters}
    if settings is PRECESSING:
        if wanted != set(PRECESSING_PARAMETERS):
            raise InputError(
                "A precessing model needs a prior in which chirp_mass and mass_ratio vary, and "
                f"gives the posterior of all of {', '.join(PRECESSING_PARAMETERS)}."
            )
        return _PRECESSING_DEFAULTS
    if wanted != needed or not wanted <= set(request.prior.parameters):
        raise InputError(
            "A ground-based model needs a prior in which chirp_mass and mass_ratio vary, and gives "
            "the posterior of these and of the spins and tides that vary. refine gives all other "
            "parameters."
        )
    return _LARGE_DEFAULTS if settings.is_long or len(wanted) > 2 else _SMALL_DEFAULTS


def _longest_signal(
    roman: ScaleFreeRoman, prior: Prior, low: float, settings: Configuration
) -> float:
    """The seconds of data before an event that a prior's signals need from `low` Hz."""
    _, phase = roman.amplitude_and_phase(covering_corners(prior), low * np.array([1, 1.02]))
    longest = max(float(-np.diff(phase).min()) / (2 * np.pi * 0.02 * low), SHORTEST_STRETCH)
    limit = SECONDS_BEFORE_EVENT if settings.is_long else LONGEST_MERGER
    if longest > limit:
        raise InputError(
            f"The lightest binaries last {longest:.0f} s from {low:g} Hz, and the limit is "
            f"{limit:.0f} s. Raise the chirp mass or the band's lower edge."
        )
    return with_higher_modes(longest) if settings is PRECESSING else longest
