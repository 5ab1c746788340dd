"""The `Problem` of a model that was trained on a simulator."""

from typing import Any

from tfpercival.core.errors import InputError
from tfpercival.core.protocols import Examples, Observation
from tfpercival.core.series import Series
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.networks.summary import Outlier
from tfpercival.problems.simulator.checks import outlier_warnings
from tfpercival.training.streams import CHECKING, SimulatorStream, draw_examples


class SimulatorProblem:
    """Data go to the network as they are."""

    likelihood = None
    lacks = "{name} was trained on a simulator and has no waveform, so it has no {method}."

    def __init__(self, network: TrainedNetwork) -> None:
        self.network = network

    def observe(self, data: Any, time: float | None, psd: Any) -> Observation:
        network = self.network
        if isinstance(data, Series) or time is not None or psd is not None:
            raise InputError(
                f"{network.name} was trained on a simulator: give it an array like the "
                "simulator's, and no time or psd."
            )
        state, statistics = network.predict(network.checked(data, "The data"))
        messages = outlier_warnings(Outlier.unpack(statistics), network.metadata["limits"])
        return Observation(state, messages)

    def simulate(self, count: int, seed: int, simulator: Any = None) -> Examples:
        if simulator is None:
            raise InputError(
                f"{self.network.name} was trained on a simulator. Call tfpercival.check(model, "
                "simulator=...)."
            )
        return draw_examples(SimulatorStream(self.network.prior, simulator), count, seed, CHECKING)
