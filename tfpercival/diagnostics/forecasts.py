"""Forecasts: the distribution of measurement errors over a population."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf
from tqdm.auto import tqdm

from tfpercival.api.model import Model
from tfpercival.core.arrays import FloatArray, whole_number
from tfpercival.core.errors import InputError
from tfpercival.core.tables import INTERVAL, Table
from tfpercival.inference.fisher import Fisher, fisher_errors
from tfpercival.io.files import PathLike
from tfpercival.priors.binary import check_binary, covers
from tfpercival.priors.names import label
from tfpercival.priors.prior import Prior
from tfpercival.problems.channel.problem import SignalModel
from tfpercival.problems.channel.stream import SignalSource
from tfpercival.report.figures import finish, pyplot
from tfpercival.training.streams import CHECKING

_BATCH = 8192
_CELLS = 16
# Widths are counted in bins of 1% between these multiples of a parameter's range.
_LOG_EDGES = np.arange(np.log(1e-8), np.log(1e4), 0.01)
# The Fisher estimate has failed for a signal when it is off by more than this factor.
FISHER_FACTOR = 1.25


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
        return (
            f"{self.table}\n\nErrors are posterior standard deviations, over {self.signals} "
            "signals."
        )

    def plot(self, path: PathLike | None = None) -> Any:
        """For each parameter: its error, the Fisher error over it, and where Fisher fails."""
        figure, rows = pyplot().subplots(
            len(self.maps),
            3,
            figsize=(13, 3.2 * len(self.maps)),
            squeeze=False,
            layout="constrained",
        )
        for row, (name, maps) in zip(rows, self.maps.items(), strict=True):
            ratio = maps["fisher"] / maps["error"]
            most = max(np.exp(np.nanmax(abs(np.log(ratio)))), FISHER_FACTOR)
            panels: list[tuple[str, FloatArray, dict[str, Any]]] = [
                (f"Error of {label(name)}", maps["error"], {}),
                (
                    "log10(Fisher error / error)",
                    np.log10(ratio),
                    {"cmap": "RdBu_r", "vmin": -np.log10(most), "vmax": np.log10(most)},
                ),
                (
                    "Share where Fisher is off by 25%",
                    maps["fisher_fails"],
                    {"cmap": "magma_r", "vmin": 0},
                ),
            ]
            for axes, (title, values, style) in zip(row, panels, strict=True):
                figure.colorbar(axes.pcolormesh(*self.axes.values(), values.T, **style), ax=axes)
                across, up = map(label, self.axes)
                axes.set(title=title, xlabel=across, ylabel=up)
                axes.ticklabel_format(scilimits=(-3, 4))
        return finish(figure, path)


class _Tally:
    """Histograms and sums whose size does not depend on the number of signals."""

    def __init__(self, ranges: FloatArray) -> None:
        self._ranges, size = ranges, len(ranges)
        self._counts = np.zeros((2, size, len(_LOG_EDGES)))
        self._sums, self._signals = np.zeros((4, size, _CELLS**2)), np.zeros(_CELLS**2)

    def add(
        self, error: FloatArray, fisher: FloatArray, miss: FloatArray, cell: np.ndarray
    ) -> None:
        logs = np.clip(
            np.log(np.maximum([error, fisher], 1e-300) / self._ranges),
            _LOG_EDGES[0],
            _LOG_EDGES[-1],
        )
        fails = abs(logs[0] - logs[1]) > np.log(FISHER_FACTOR)
        self._signals += np.bincount(cell, minlength=_CELLS**2)
        for index in range(len(self._ranges)):
            for kind, values in enumerate(logs[..., index]):
                self._counts[kind, index] += np.bincount(
                    np.rint((values - _LOG_EDGES[0]) / 0.01).astype(int), minlength=len(_LOG_EDGES)
                )
            for kind, values in enumerate((*logs, fails, miss**2)):
                self._sums[kind, index] += np.bincount(cell, values[:, index], _CELLS**2)

    def row(self, index: int) -> dict[str, float]:
        total = self._signals.sum()
        own, fisher = (
            self._ranges[index]
            * np.exp(_LOG_EDGES[np.searchsorted(np.cumsum(counts), np.multiply(INTERVAL, total))])
            for counts in self._counts[:, index]
        )
        fails, squares = self._sums[2:, index].sum(-1) / total
        names = ("error_5", "error_50", "error_95", "rms_miss", "fisher_50", "fisher_fails")
        return dict(zip(names, map(float, (*own, np.sqrt(squares), fisher[1], fails)), strict=True))

    def maps(self, index: int) -> dict[str, FloatArray]:
        means = (self._sums[:3, index] / np.where(self._signals, self._signals, np.nan)).reshape(
            3, _CELLS, _CELLS
        )
        error, fisher = self._ranges[index] * np.exp(means[:2])
        return {"error": error, "fisher": fisher, "fisher_fails": means[2]}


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
    if not isinstance(model, SignalModel):
        raise InputError("A forecast needs a model with a reduced basis, such as lisa-nonspinning.")
    signals, seed = whole_number(signals, "signals"), whole_number(seed, "seed", 0)
    population = model.prior if population is None else _checked(population, model)
    names, prior, source = model.parameters, model.prior, SignalSource(population, model.roman)
    space = model._likelihood.space
    free = [
        *names,
        *space.names[len(names) :],
        *({"snr"} & set(prior.parameters) - set(space.names)),
    ]
    fisher = Fisher(model.roman, free, prior.fixed)
    simulate = tf.function(
        lambda pair: source.simulate(pair, min(_BATCH, signals)), autograph=False
    )
    pilot = SignalSource(prior, model.roman).simulate(
        tf.constant([seed, CHECKING], tf.int64), 4096
    )[1]
    across = [*dict.fromkeys((*names, *prior.parameters, "symmetric_mass_ratio"))][:2]
    bounds = {
        n: prior.bounds(n) if n in prior else (np.min(pilot[n]), np.max(pilot[n]))
        for n in (*names, *across)
    }
    axes = {name: np.linspace(bounds[name][0], bounds[name][1], _CELLS + 1) for name in across}
    tally = _Tally(np.ptp([bounds[name] for name in names], axis=1))
    for start in tqdm(range(0, signals, _BATCH), "Forecasting", unit="batch", disable=not progress):
        data, tensors = simulate(tf.constant([seed, CHECKING + 2 + start], tf.int64))
        values = {name: tensor.numpy()[: signals - start] for name, tensor in tensors.items()}
        state, _ = model._runtime.condition(
            np.asarray(data[: signals - start], float), compile=signals > 8 * _BATCH
        )
        mean, covariance = model._runtime.moments(state)
        truth = np.stack([values[name] for name in free], -1)
        row, column = (np.searchsorted(edges[1:-1], values[name]) for name, edges in axes.items())
        tally.add(
            np.sqrt(np.einsum("nii->ni", covariance)),
            fisher_errors(fisher(truth))[:, : len(names)],
            mean - truth[:, : len(names)],
            row * _CELLS + column,
        )
    table = Table({name: tally.row(index) for index, name in enumerate(names)})
    return Forecast(
        signals, table, axes, {name: tally.maps(index) for index, name in enumerate(names)}
    )


def _checked(population: Prior, model: Model) -> Prior:
    if not isinstance(population, Prior):
        raise InputError(f"population must be a Prior, not {population!r}.")
    check_binary(population)
    (low, high), (least, most) = population.bounds("snr"), model.prior.bounds("snr")
    if not covers(model.prior, population) or low < least or high > most:
        raise InputError(f"The population {population} reaches outside the model's {model.prior}.")
    return population
