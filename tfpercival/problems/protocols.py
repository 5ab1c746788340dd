"""How a problem's folder declares itself, and what it may offer beyond the `Problem` protocol.

Nothing here starts TensorFlow, so the command line can read files and refuse bad ones first.
"""

import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import Psd
from tfpercival.core.protocols import Parameters, Problem
from tfpercival.core.reconstruction import Reconstruction
from tfpercival.core.sampling import Draws
from tfpercival.core.warnings import Message
from tfpercival.priors.prior import Prior

if TYPE_CHECKING:
    from tfpercival.inference.brute_force import TemplateLikelihood
    from tfpercival.inference.fisher import Fisher
    from tfpercival.training.streams import Stream

# A problem that has this method has all of `TemplateProblem`.
TEMPLATES = "template_likelihood"


class ShippedPrior(NamedTuple):
    """A shipped model's prior, and the parameters whose posterior it gives."""

    prior: Prior
    parameters: tuple[str, ...]


class PhysicsFlags(NamedTuple):
    """What --psd, --band and --detectors said to `tfpercival fit`."""

    psd: Psd | None
    band: Sequence[float] | None
    detectors: Sequence[str] | None


@dataclass(frozen=True, kw_only=True)
class InjectionRequest:
    """The arguments of `inject`, with the `metadata` of its model and a generator for its seed."""

    metadata: Mapping[str, Any]
    source: Mapping[str, float]
    noise: Any
    psd: Any
    waveform: Any
    detectors: Sequence[str] | None
    duration: float | None
    sample_rate: float | None
    generation: int | None
    random: np.random.Generator

    @property
    def is_simulated(self) -> bool:
        """Whether the noise is a kind by name, and not a user's data."""
        return isinstance(self.noise, str)

    def refuse(self, case: str, *names: str) -> None:
        """Refuse those arguments that have no meaning in this case."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"{name} cannot be chosen for {case}.")


class Injected(NamedTuple):
    """The fields of an `Injection`."""

    data: Any
    time: float
    truth: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class ProblemKind:
    """The entry points of one problem's folder, whose `__init__.py` holds this as `KIND`.

    Attributes:
        name: What a saved model records as its kind.
        problem: Makes the `Problem` of a `TrainedNetwork`.
        recipe: Makes the `Recipe` for a `FitRequest`.
        simulated: Whether it trains on a user's simulations, and not on physics of its own.
        accepts: Whether a prior, with a user's physics or `None`, is meant for it.
        check_prior: Refuses such a prior if it cannot be used.
        shipped: Makes the priors of its shipped models, which most commands do not need.
        fit_roman: Trains a ROMAN from a prior, a user's physics and a seed.
        by_detector: Whether its data are one file for each detector, with noise curves.
        channels: Otherwise, those within its one file that may each be given a noise curve.
        observes_by_waveform: Whether its problem's `observe` takes the `waveform` of `refine`.
        inject: Makes data that hold a chosen signal.
    """

    name: str
    problem: Callable[..., Problem]
    recipe: Callable[..., Any]
    simulated: bool = False
    accepts: Callable[[Prior, Any], bool] = lambda prior, physics: True
    check_prior: Callable[[Prior], None] = lambda prior: None
    shipped: Callable[[], Mapping[str, ShippedPrior]] = dict
    physics_from_flags: Callable[[PhysicsFlags], Any] = lambda flags: None
    fit_roman: Callable[..., Any] | None = None
    by_detector: bool = False
    channels: tuple[str, ...] = ()
    observes_by_waveform: bool = False
    inject: Callable[[InjectionRequest], Injected] | None = None


def imported_late(target: str) -> Callable[..., Any]:
    """The function or class "module:name", which is imported only when it is called."""
    return lambda *arguments: pkgutil.resolve_name(target)(*arguments)


class TemplateProblem(Problem, Protocol):
    """A problem in a reduced basis. Its models also have MCMC, brute force and forecasts.

    Attributes:
        has_gaussian_noise: Whether the network learned the noise that the likelihood assumes.
    """

    has_gaussian_noise: bool

    def project(
        self, strain: ArrayLike, frequencies: ArrayLike
    ) -> tuple[FloatArray, list[Message]]:
        """The coefficients of strain, and any warnings."""

    def template_likelihood(self, data: Any, time: float | None = None) -> "TemplateLikelihood":
        """The likelihood of one signal under the model's own prior, without running the network."""

    def free_parameters(self) -> tuple[str, ...]:
        """The network's parameters, and then those that fix all else that varies."""

    def fisher(self, names: tuple[str, ...]) -> "Fisher":
        """The Fisher matrix in these parameters, which fix all that vary."""

    def population_stream(self, population: Any) -> "Stream":
        """Signals in Gaussian noise, from a user's prior that lies within the model's."""


def with_templates(problem: Any) -> TemplateProblem | None:
    """The problem, if it offers what a `TemplateProblem` does."""
    return problem if hasattr(problem, TEMPLATES) else None


@runtime_checkable
class Reconstructing(Protocol):
    """A `Likelihood` that can show the data beside the waveforms of its samples."""

    def reconstruction(self, draws: Draws, samples: Parameters) -> Reconstruction | None:
        """For the final draws, and the `samples` that it made of them."""


class Measured(NamedTuple):
    """How well a batch of simulated sources is measured. Each field has arrays (n,) by name.

    Attributes:
        errors, fisher: The posterior's, and what the Fisher matrix predicts for them.
        misses: How far the estimate lies from the truth.
    """

    truths: Parameters
    errors: Parameters
    fisher: Parameters
    misses: Parameters


class Survey(NamedTuple):
    """What a forecast tallies. A problem may offer `survey(population, signals, seed)` for it.

    Attributes:
        signals: How many sources are drawn. The batches may leave some out.
        ranges: Those of the two parameters over which the errors are mapped.
        spans: For each error, a size within about eight decades above it.
        is_logarithmic: Whether the maps' cells are even in the logarithms.
    """

    signals: int
    ranges: dict[str, tuple[float, float]]
    spans: dict[str, float]
    batches: Iterator[Measured]
    is_logarithmic: bool = False


class FittedStrain(NamedTuple):
    """Whitened data and the best-fitting waveform in K channels, at T times in rising order.

    A model has `plot_fit` if its problem has a method `fitted_strain(data, time, psd)` for this.

    Attributes:
        times: In seconds from the GPS `time`, shape (T,).
        data, fit: Shape (K, T).
        arrival: When the signal reaches the first channel, in seconds from `time`.
    """

    channels: list[str]
    time: float
    times: FloatArray
    data: FloatArray
    fit: FloatArray
    arrival: float
