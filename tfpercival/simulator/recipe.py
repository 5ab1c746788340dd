"""Training on a user's simulator, streamed or within a budget, or on stored simulations."""

from collections.abc import Callable

from tfpercival.core.arrays import whole_number
from tfpercival.core.errors import InputError
from tfpercival.core.parameters import Examples
from tfpercival.networks.assembly import build_learned
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.networks.settings import MatchedFilter, Perceptron
from tfpercival.networks.summary import Outlier
from tfpercival.priors.cube import UnitCube
from tfpercival.simulator.problem import outlier_limits
from tfpercival.simulator.stream import FiniteSet
from tfpercival.training.design import (
    HELD_OUT_SIZE,
    LEARNED_DEFAULTS,
    FitRequest,
    Recipe,
    SimulationCount,
)
from tfpercival.training.loop import History
from tfpercival.training.streams import PILOT, SimulatorStream, Stream, draw_examples

# A finite set's examples cost nothing more, so its pilot is larger.
_STREAMED_PILOT = 2000
_FINITE_PILOT = 8000


class SimulatorRecipe(Recipe):
    def __init__(self, request: FitRequest) -> None:
        super().__init__(request)
        if request.physics is not None or request.roman is not None:
            raise InputError(
                "A simulator or stored simulations replace physics and roman, so give only one "
                "kind."
            )
        design = request.design.with_front_end(Perceptron())
        if isinstance(design.front_end, MatchedFilter):
            raise InputError("MatchedFilter needs a waveform, which a simulator does not provide.")
        self.design = design.filled(len(request.parameters), LEARNED_DEFAULTS)
        self._cube = UnitCube(request.prior, request.parameters, binary=False)
        self.stream = _stream_for(request)
        if isinstance(self.stream, FiniteSet):
            self.pilot = self.stream.training.take(slice(_FINITE_PILOT))
            self.validation = self.stream.validation
        else:
            self.pilot = draw_examples(self.stream, _STREAMED_PILOT, self.seed, PILOT)

    def build(self) -> Estimator:
        design = self.design
        cube = self._cube
        front_end, head = build_learned(
            design.front_end, design.head, cube, self.pilot, self.random
        )
        return Estimator(front_end, head, cube, design.training.loss)

    def finish(self, network: TrainedNetwork) -> None:
        statistics = network.predict(self.pilot.inputs).statistics
        network.metadata["limits"] = outlier_limits(Outlier.unpack(statistics))

    def held_out(self, simulate: Callable[[int, int], Examples]) -> Examples:
        if self.validation is None:
            return super().held_out(simulate)
        return self.validation.take(slice(HELD_OUT_SIZE))

    def count(self, history: History) -> SimulationCount:
        return self.stream.count if isinstance(self.stream, FiniteSet) else super().count(history)


def _stream_for(request: FitRequest) -> Stream:
    simulations = request.simulations
    is_stored = isinstance(simulations, tuple | list)
    if is_stored == (request.simulator is not None) or (is_stored and len(simulations) != 2):
        raise InputError(
            "Give a simulator, with or without a number of simulations, or else "
            "simulations=(theta, data)."
        )
    if is_stored:
        theta, data = simulations
        return FiniteSet(request.prior, theta, data, request.seed)
    stream = SimulatorStream(request.prior, request.simulator)
    if simulations is None:
        return stream
    return FiniteSet.simulated(stream, whole_number(simulations, "simulations"), request.seed)
