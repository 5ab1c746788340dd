"""`forecast`: how well a population's sources will be measured."""

from dataclasses import dataclass
from typing import Any

from tfpercival.api.model import Model
from tfpercival.core.arrays import FloatArray, whole_number
from tfpercival.core.errors import InputError
from tfpercival.core.tables import Table
from tfpercival.diagnostics.forecasts import tally_errors
from tfpercival.io.files import PathLike
from tfpercival.priors.prior import Prior
from tfpercival.problems.protocols import with_templates
from tfpercival.report.diagnostics import forecast_plot


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """What `forecast` found. A signal's error is the standard deviation of its posterior.

    Attributes:
        table: For each parameter, the 5%, 50% and 95% points of the error; the rms distance of
            the posterior mean from the truth; the median Fisher error; and the share of signals
            for which that is off by over 25%.
        axes: The names and cell edges of the two parameters that the maps span.
        maps: For each parameter, arrays over those cells: the geometric means "error" and
            "fisher", and the share "fisher_fails". Empty cells hold NaN.
    """

    signals: int
    table: Table
    axes: dict[str, FloatArray]
    maps: dict[str, dict[str, FloatArray]]

    def __repr__(self) -> str:
        note = f"Errors are posterior standard deviations, over {self.signals} signals."
        return f"{self.table}\n\n{note}"

    def plot(self, path: PathLike | None = None) -> Any:
        """For each parameter: its error, the Fisher error over it, and where Fisher fails."""
        return forecast_plot(self.axes, self.maps, path)


def forecast(
    model: Model,
    *,
    signals: int = 100_000,
    population: Prior | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Forecast:
    """Simulate a population in noise, and tally the errors that the model's posteriors give.

    Args:
        population: Where the sources are drawn from, within the model's prior; by default that
            prior.
    """
    problem = with_templates(getattr(model, "problem", None))
    if problem is None:
        raise InputError("A forecast needs a model with a reduced basis, such as lisa-nonspinning.")
    signals = whole_number(signals, "signals")
    seed = whole_number(seed, "seed", 0)
    population = problem.network.prior if population is None else population
    axes, tallies = tally_errors(problem, population, signals, seed, progress)
    table = Table({name: tally.row() for name, tally in tallies.items()})
    return Forecast(signals, table, axes, {name: tally.maps() for name, tally in tallies.items()})
