"""Training on black-hole binaries in ground-based detectors."""

import dataclasses
from typing import cast

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray
from tfpercival.core.band import Band
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import evaluate_psd
from tfpercival.core.protocols import Examples, Problem
from tfpercival.instruments.detectors import Detector
from tfpercival.io.savedmodel import traced
from tfpercival.networks.assembly import build_head
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.priors.binary import shape_parameters
from tfpercival.priors.cube import UnitCube
from tfpercival.problems.ground.binned import BINS, BinnedWaveforms
from tfpercival.problems.ground.conditioning import band_for
from tfpercival.problems.ground.front_end import EventFrontEnd
from tfpercival.problems.ground.peaks import EventPeakFinder
from tfpercival.problems.ground.roman import scale_free_roman_for
from tfpercival.problems.ground.search import build_bank, longest_signal
from tfpercival.problems.ground.settings import checked_observatories, intrinsic_prior
from tfpercival.problems.ground.simulated_search import SimulatedSearch
from tfpercival.problems.ground.stream import EventStream, UnsearchedStream
from tfpercival.training.design import HELD_OUT_SIZE, Defaults, Design, FitRequest, Recipe
from tfpercival.training.steps import is_worth_compiling
from tfpercival.training.streams import PILOT, draw_examples

# With both spins or one, and with none.
_LARGE_DEFAULTS = Defaults(steps=4000, components=8, width=96)
_SMALL_DEFAULTS = Defaults(steps=6000, components=8, width=48)
_PILOT_SIZE = 16
_FEWEST_EVENTS = 20


class SearchRecipe(Recipe):
    """What the recipes of ground-based models share. A subclass sets `roman` and the search.

    Attributes:
        longest: The seconds of data before an event that are used.
        bank: The search's templates, as points of the cube of `waveforms`.
    """

    # One held-out event is made for this many steps, since its real search takes as long as one.
    steps_per_event = 10

    band: Band
    longest: float
    waveforms: BinnedWaveforms
    bank: FloatArray

    def __init__(self, request: FitRequest) -> None:
        super().__init__(request)
        self.prior = request.prior
        self.settings = checked_observatories(request.physics)

    def _prepare_search(self, cube: UnitCube, longest: float) -> None:
        """Set the attributes above, for aligned templates on this cube."""
        self.longest = longest
        self.band = band_for(self.settings.low, self.settings.high, longest)
        self.waveforms = BinnedWaveforms(self.roman, cube, self.band)
        self.bank = self._build_bank(np.random.default_rng([self.seed, 7]))

    def _build_bank(self, random: np.random.Generator) -> FloatArray:
        return build_bank(self.roman, self.waveforms.cube, self.band, random)

    def finish(self, network: TrainedNetwork) -> None:
        network.module.bank = tf.Variable(self.bank)
        network.metadata["observatories"] = {
            "detectors": [dataclasses.asdict(cast(Detector, d)) for d in self.settings.detectors],
            "band": dataclasses.asdict(self.band),
            "longest_signal": self.longest,
        }
        if self.settings.psd is not None:
            # `check` makes its noise from the curve that training varied.
            frequencies = self.waveforms.frequencies
            table = [frequencies.tolist(), evaluate_psd(self.settings.psd, frequencies).tolist()]
            network.metadata["observatories"]["psd"] = table

    def held_out(self, problem: Problem) -> Examples:
        affordable = (self.design.training.steps or 0) // self.steps_per_event
        return problem.simulate(int(np.clip(affordable, _FEWEST_EVENTS, HELD_OUT_SIZE)), self.seed)


class GroundRecipe(SearchRecipe):
    stream: EventStream

    def __init__(self, request: FitRequest) -> None:
        super().__init__(request)
        is_large = len(shape_parameters(request.prior)) > 2
        self.design = chain_design(request, _LARGE_DEFAULTS if is_large else _SMALL_DEFAULTS)
        intrinsic = intrinsic_prior(request.prior)
        self._cube = aligned_cube(request)
        self.roman = scale_free_roman_for(request.prior, self.settings, request.roman, self.seed)
        self._prepare_search(self._cube, longest_signal(self.roman, intrinsic, self.settings.low))
        search = SimulatedSearch(self.waveforms, self.band, self.bank)
        compiled = is_worth_compiling(self.design.training)
        self.stream = EventStream(search, self.settings, compiled)
        unsearched = UnsearchedStream(self.waveforms, self.settings.psd)
        self.pilot = draw_examples(unsearched, _PILOT_SIZE, self.seed, PILOT)

    def build(self) -> Estimator:
        width = self.design.front_end.width
        front_end = EventFrontEnd(self.waveforms, self.prior, width, self.random)
        head = build_head(self.design.head, self._cube.size, front_end.finder, width, self.random)
        return Estimator(front_end, head, self._cube, "log")


def add_climb(network: TrainedNetwork, finder: EventPeakFinder) -> None:
    """Give a network whose front end stays at the template the climb that its search needs."""
    row = ([None, finder.size + 3 * BINS], tf.float64)
    network.module.climb = traced(lambda aligned: finder.best_peak(aligned), aligned=row)


def aligned_cube(request: FitRequest) -> UnitCube:
    """The cube of all that varies in a prior, but for the distance."""
    intrinsic = intrinsic_prior(request.prior)
    wanted = set(request.parameters)
    if wanted != set(intrinsic.parameters) or not {"chirp_mass", "mass_ratio"} <= wanted:
        raise InputError(
            "A ground-based model needs a prior in which chirp_mass and mass_ratio vary, and gives "
            "the posterior of these and of the spins and tides that vary. refine gives all other "
            "parameters."
        )
    return UnitCube(intrinsic, request.parameters, binary=True, smooth=True)


def chain_design(request: FitRequest, defaults: Defaults) -> Design:
    """The user's design with nothing left open, if a ground-based model can have it."""
    return request.design.as_chain(len(request.parameters), defaults, "A ground-based model")
