"""The `Problem` of a model that was trained on a simulator."""

from collections.abc import Mapping
from typing import Any

from tfpercival.core.arrays import Examples
from tfpercival.core.errors import InputError
from tfpercival.core.series import Series
from tfpercival.core.warnings import Code, Message, flagged
from tfpercival.networks.summary import Outlier
from tfpercival.problem import Observation, Problem
from tfpercival.training.streams import CHECKING, SimulatorStream, draw_examples


class SimulatorProblem(Problem):
    """Data go to the network as they are."""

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


def outlier_limits(simulated: Outlier) -> dict[str, float]:
    """Twice the farthest of thousands of simulations, which allows for long tails."""
    return {"most_deviation": 2 * float(simulated.deviation.max())}


def outlier_warnings(outlier: Outlier, limits: Mapping[str, float]) -> list[Message]:
    far = outlier.deviation > limits["most_deviation"]
    return flagged(
        far,
        Code.FAR_FROM_SIMULATIONS,
        f"The data lie {outlier.deviation[far.argmax()]:.3g} standard deviations from the "
        "simulations, beyond what the network has seen. Check their units, their column order "
        "and any value that the simulations held constant, or widen the prior.",
    )
