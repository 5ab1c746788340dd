"""How a kind of problem is trained: what `fit` asks of it, and what it supplies."""

import abc
from dataclasses import dataclass
from typing import Any

from tfpercival.core.protocols import Examples
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.priors.prior import Prior
from tfpercival.training.design import Design
from tfpercival.training.loop import History
from tfpercival.training.streams import HELD_OUT, Stream, draw_examples

HELD_OUT_SIZE = 300


@dataclass(frozen=True, kw_only=True)
class FitRequest:
    """The arguments of `fit`. The recipe checks those that are typed `Any`."""

    prior: Prior
    parameters: tuple[str, ...]
    seed: int
    design: Design
    physics: Any = None
    roman: Any = None
    simulator: Any = None
    simulations: Any = None


@dataclass(frozen=True)
class SimulationCount:
    """How many simulations training used, and how many of them held NaN or infinity."""

    simulations: int
    invalid_simulations: int


class Recipe(abc.ABC):
    """The training side of a `Problem`. A subclass takes a `FitRequest` and sets these attributes.

    Attributes:
        design: With nothing left open.
        stream: Turns a seed into a training batch.
        pilot: Examples on which the network is set up.
        roman: The ROMAN to store in the model, if there is one.
        validation: Held-out examples, if training is on a finite set and should stop early.
    """

    design: Design
    stream: Stream
    pilot: Examples
    roman: Any = None
    validation: Examples | None = None

    def __init__(self, request: FitRequest) -> None:
        self.seed = request.seed

    @abc.abstractmethod
    def build(self) -> Estimator:
        """A new network."""

    @abc.abstractmethod
    def finish(self, network: TrainedNetwork) -> None:
        """Add to a trained network's metadata, or to its module, what its `Problem` will need."""

    def held_out(self) -> Examples:
        """Examples that follow the prior, on which to check the model."""
        return draw_examples(self.stream, HELD_OUT_SIZE, self.seed, HELD_OUT)

    def count(self, history: History) -> SimulationCount:
        return SimulationCount(history.steps * self.design.training.batch_size, history.invalid)
