"""`forecast`: how well a population's sources will be measured."""

from dataclasses import dataclass
from typing import Any

from tfpercival.api.model import Model
from tfpercival.api.signal_models import LisaModel, PaperModel
from tfpercival.core.arrays import FloatArray, whole_number
from tfpercival.core.errors import InputError
from tfpercival.core.tables import Table
from tfpercival.data.files import PathLike
from tfpercival.diagnostics.forecasts import tally_errors, template_survey
from tfpercival.priors.prior import Prior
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
        left_out: How many more sources were drawn, whose SNR lay outside the model's range.
    """

    signals: int
    table: Table
    axes: dict[str, FloatArray]
    maps: dict[str, dict[str, FloatArray]]
    left_out: int = 0

    def __repr__(self) -> str:
        note = f"Errors are posterior standard deviations, over {self.signals} signals."
        if "sky_area" in self.table:
            note += (
                "\nFor masses and spins they are half the 68% interval, and for the sky the 90% "
                "area in square degrees."
            )
        if self.left_out:
            note += (
                f"\nLeft out: {self.left_out} sources that are too quiet or too loud for the model."
            )
        return f"{self.table}\n\n{note}"

    def plot(self, path: PathLike | None = None) -> Any:
        """For each parameter: its error, the Fisher error over it, and where Fisher fails."""
        return forecast_plot(self.axes, self.maps, path)


def forecast(
    model: Model,
    *,
    signals: int | None = None,
    population: Prior | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Forecast:
    """Simulate a population in noise, and tally the errors that the model's posteriors give.

    Args:
        signals: How many to draw. The default is 100,000, or 500 for LISA's TDI data.
        population: Where the sources are drawn from, within the model's prior; by default that
            prior.
    """
    if not isinstance(model, PaperModel | LisaModel):
        raise InputError(
            "A forecast needs a model with a reduced basis, such as lisa-nonspinning, or lisa-mbhb."
        )
    signals = None if signals is None else whole_number(signals, "signals")
    population = model.prior if population is None else population
    drawn = (population, signals, whole_number(seed, "seed", 0))
    if isinstance(model, PaperModel):
        survey = template_survey(model.problem, *drawn)
    else:
        survey = model.problem.survey(*drawn)
    tallies = tally_errors(survey, progress)
    if not tallies.signals:
        raise InputError(
            f"No source of the population {population} has an SNR that the model serves."
        )
    return Forecast(
        signals=tallies.signals,
        table=Table({name: tally.row() for name, tally in tallies.errors.items()}),
        axes=tallies.edges,
        maps={name: tally.maps() for name, tally in tallies.errors.items()},
        left_out=survey.signals - tallies.signals,
    )
