"""Training on long inspirals."""

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.io.containers import SECONDS_BEFORE_EVENT
from tfpercival.networks.assembly import build_head
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.problems.ground.inspiral.bank import build_bank
from tfpercival.problems.ground.inspiral.front_end import InspiralFrontEnd
from tfpercival.problems.ground.inspiral.roman import inspiral_roman_for
from tfpercival.problems.ground.inspiral.settings import checked_observatories
from tfpercival.problems.ground.inspiral.stream import InspiralStream, SimulatedInspiralSearch
from tfpercival.problems.ground.recipe import SearchRecipe, add_climb, aligned_cube, chain_design
from tfpercival.problems.ground.search import longest_signal
from tfpercival.training.design import Defaults, FitRequest
from tfpercival.training.steps import is_worth_compiling
from tfpercival.training.streams import PILOT, draw_examples

_DEFAULTS = Defaults(steps=4000, components=8, width=96)
_PILOT_SIZE = 16


class InspiralRecipe(SearchRecipe):
    # The real search of a long event takes seconds, so fewer are held out.
    steps_per_event = 100

    def __init__(self, request: FitRequest) -> None:
        super().__init__(request)
        self.settings = checked_observatories(request.physics)
        self.design = chain_design(request, _DEFAULTS)
        cube = aligned_cube(request)
        self.roman = inspiral_roman_for(self.prior, self.settings, request.roman, self.seed)
        longest = longest_signal(self.roman, cube.prior, self.settings.low, SECONDS_BEFORE_EVENT)
        self._prepare_search(cube, longest)
        search = SimulatedInspiralSearch(self.waveforms, self.band, self.bank)
        self.stream = InspiralStream(
            search, self.settings, is_worth_compiling(self.design.training)
        )
        self.pilot = draw_examples(self.stream, _PILOT_SIZE, self.seed, PILOT)

    def _build_bank(self, random: np.random.Generator) -> FloatArray:
        return build_bank(self.waveforms, random)

    def build(self) -> Estimator:
        width = self.design.front_end.width
        cube = self.waveforms.cube
        front_end = InspiralFrontEnd(self.waveforms, self.prior, width, self.random)
        self._finder = front_end.finder
        head = build_head(self.design.head, cube.size, front_end.finder, width, self.random)
        return Estimator(front_end, head, cube, "log")

    def finish(self, network: TrainedNetwork) -> None:
        super().finish(network)
        add_climb(network, self._finder)
