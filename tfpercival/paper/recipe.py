"""Training on ROMAN's signals in one channel of noise."""

import dataclasses

from tfpercival.networks.estimator import Estimator
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.networks.summary import BestPeak
from tfpercival.paper.checks import SignalLimits
from tfpercival.paper.front_end import build_estimator, choose_design, cube_for
from tfpercival.paper.roman import roman_for
from tfpercival.paper.settings import checked_physics
from tfpercival.paper.stream import SignalStream
from tfpercival.training.design import FitRequest, Recipe
from tfpercival.training.streams import PILOT, draw_examples

_PILOT_SIZE = 8000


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
