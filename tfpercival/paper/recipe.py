"""Training on ROMAN's signals in one channel of noise, with any of three front ends."""

import dataclasses
from dataclasses import replace
from typing import Any

import numpy as np

from tfpercival.core.arrays import Examples
from tfpercival.networks.assembly import build_head, build_learned
from tfpercival.networks.estimator import Estimator, Head
from tfpercival.networks.front_ends.bank import build_peak_finder
from tfpercival.networks.front_ends.peaks import MatchedFilterFrontEnd
from tfpercival.networks.front_ends.pooling import PooledFrontEnd
from tfpercival.networks.heads.histogram import HistogramHead
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.networks.settings import Histogram, MatchedFilter, Mixture
from tfpercival.networks.summary import BestPeak
from tfpercival.paper.checks import SignalLimits
from tfpercival.paper.roman import roman_for
from tfpercival.paper.settings import checked_physics
from tfpercival.paper.stream import SignalStream
from tfpercival.priors.binary import shape_parameters
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.prior import Prior
from tfpercival.training.design import LEARNED_DEFAULTS, Defaults, Design, FitRequest, Recipe
from tfpercival.training.streams import PILOT, draw_examples
from tfpercival.waveforms.roman.reduced import Roman

# Up to this SNR noise makes as many peaks as the signal, and a dense bank resolves them all.
_WEAK_SNR = 5.0
_POOLED_DEFAULTS = Defaults(steps=600, components=0)
# For a matched filter, with up to two parameters that shape the waveform and with more.
_SMALL_DEFAULTS = Defaults(steps=6000, components=4, width=48)
_LARGE_DEFAULTS = Defaults(steps=4000, components=5, width=96)
_PILOT_SIZE = 8000


def choose_design(design: Design, prior: Prior, parameters: tuple[str, ...]) -> Design:
    """Fill in every setting that the user left open."""
    design = design.with_front_end(MatchedFilter())
    if not isinstance(design.front_end, MatchedFilter):
        return design.filled(len(parameters), LEARNED_DEFAULTS)
    if design.head is None and _is_weak(prior, parameters):
        design = replace(design, head=Histogram())
    if _is_pooled(design, prior, parameters):
        return design.filled(len(parameters), _POOLED_DEFAULTS)
    is_large = len(shape_parameters(prior)) > 2
    return design.filled(len(parameters), _LARGE_DEFAULTS if is_large else _SMALL_DEFAULTS)


def cube_for(design: Design, prior: Prior, parameters: tuple[str, ...]) -> UnitCube:
    """A mixture around peaks needs coordinates in which the phase is smooth."""
    smooth = isinstance(design.front_end, MatchedFilter) and isinstance(design.head, Mixture)
    return UnitCube(prior, parameters, binary=True, smooth=smooth)


def build_estimator(
    design: Design, cube: UnitCube, roman: Roman, pilot: Examples, random: np.random.Generator
) -> Estimator:
    """A new network. Its warnings always need a peak finder, even if its front end has none."""
    size = len(cube.parameters)
    settings = design.front_end
    front_end: Any
    head: Head
    if _is_pooled(design, cube.prior, cube.parameters):
        front_end = PooledFrontEnd(roman, cube, design.head.bins, random)
        head = HistogramHead(size, design.head.bins, None)
    elif isinstance(settings, MatchedFilter):
        finder = build_peak_finder(roman, cube, pilot, settings.peaks, random)
        front_end = MatchedFilterFrontEnd(finder, design.front_end.width, random)
        head = build_head(design.head, size, finder.phase_map, design.front_end.width, random)
        return Estimator(front_end, head, cube, design.training.loss)
    else:
        front_end, head = build_learned(settings, design.head, cube, pilot, random)
    whole = UnitCube(cube.prior, shape_parameters(cube.prior), binary=True, smooth=True)
    finder = build_peak_finder(roman, whole, None, 1, random)
    return Estimator(front_end, head, cube, design.training.loss, finder)


def _is_weak(prior: Prior, parameters: tuple[str, ...]) -> bool:
    """Whether signals are weak, and a histogram can hold their posterior."""
    fits_a_histogram = len(parameters) <= 2 and "snr" not in parameters
    return fits_a_histogram and max(prior.bounds("snr")) <= _WEAK_SNR


def _is_pooled(design: Design, prior: Prior, parameters: tuple[str, ...]) -> bool:
    is_matched = isinstance(design.front_end, MatchedFilter)
    return is_matched and isinstance(design.head, Histogram) and _is_weak(prior, parameters)


class ChannelRecipe(Recipe):
    stream: SignalStream

    def __init__(self, request: FitRequest) -> None:
        super().__init__(request)
        self.design = choose_design(request.design, request.prior, request.parameters)
        self._cube = cube_for(self.design, request.prior, request.parameters)
        self.roman = roman_for(request.prior, request.physics, request.roman, self.seed)
        noise_bank = checked_physics(request.physics).noise_bank
        self.stream = SignalStream(request.prior, self.roman, noise_bank)
        self.pilot = draw_examples(self.stream, _PILOT_SIZE, self.seed, PILOT)

    def build(self) -> Estimator:
        return build_estimator(self.design, self._cube, self.roman, self.pilot, self.random)

    def finish(self, network: TrainedNetwork) -> None:
        peaks = BestPeak.unpack(network.predict(self.pilot.inputs).statistics)
        network.metadata["recorded_noise"] = self.stream.recorded is not None
        network.metadata["limits"] = dataclasses.asdict(SignalLimits.of(self.pilot.inputs, peaks))
