"""The distribution of measurement errors over a population."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from tqdm.auto import tqdm

from tfpercival.core.arrays import Examples, FloatArray
from tfpercival.paper.fisher import fisher_errors
from tfpercival.paper.problem import ChannelProblem
from tfpercival.problem import Measured, Survey
from tfpercival.training.streams import HELD_OUT, Stream

_TEMPLATE_SIGNALS = 100_000
_BATCH = 8192
_CELLS = 16
# Errors are counted in bins of 1%, between these multiples of a parameter's range.
_LOG_STEP = 0.01
_LOG_EDGES = np.arange(np.log(1e-8), np.log(1e4), _LOG_STEP)
# The Fisher estimate has failed for a signal when it is off by more than this factor.
FISHER_FACTOR = 1.25


class ErrorTally:
    """One parameter's errors, in histograms and sums that do not grow with the number of signals.

    Args:
        span: The parameter's range, in which errors are counted.
    """

    def __init__(self, span: float) -> None:
        self._span = span
        self._counts = {name: np.zeros(len(_LOG_EDGES)) for name in ("error", "fisher")}
        self._sums: defaultdict[str, FloatArray] = defaultdict(lambda: np.zeros(_CELLS**2))

    def add(
        self, error: FloatArray, fisher: FloatArray, miss: FloatArray, cell: np.ndarray
    ) -> None:
        """Count signals (n,) by their two errors, their mean's miss and their cell of the map."""
        terms = {"signals": np.ones(len(cell)), "squared_miss": miss**2}
        for name, values in (("error", error), ("fisher", fisher)):
            logs = np.clip(np.log(np.maximum(values, 1e-300) / self._span), *_LOG_EDGES[[0, -1]])
            bins = np.rint((logs - _LOG_EDGES[0]) / _LOG_STEP).astype(int)
            self._counts[name] += np.bincount(bins, minlength=len(_LOG_EDGES))
            terms[name] = logs
        terms["fisher_fails"] = abs(terms["error"] - terms["fisher"]) > np.log(FISHER_FACTOR)
        for name, values in terms.items():
            self._sums[name] += np.bincount(cell, values, _CELLS**2)

    def row(self) -> dict[str, float]:
        """The parameter's row of a `Forecast`'s table."""
        signals = self._sums["signals"].sum()

        def percentile(name: str, share: float) -> float:
            place = np.searchsorted(np.cumsum(self._counts[name]), share * signals)
            return float(self._span * np.exp(_LOG_EDGES[place]))

        return {
            "error_5": percentile("error", 0.05),
            "error_50": percentile("error", 0.5),
            "error_95": percentile("error", 0.95),
            "rms_miss": float(np.sqrt(self._sums["squared_miss"].sum() / signals)),
            "fisher_50": percentile("fisher", 0.5),
            "fisher_fails": float(self._sums["fisher_fails"].sum() / signals),
        }

    def maps(self) -> dict[str, FloatArray]:
        """The parameter's maps in a `Forecast`."""
        signals = np.where(self._sums["signals"], self._sums["signals"], np.nan)
        means = {k: (sums / signals).reshape(_CELLS, _CELLS) for k, sums in self._sums.items()}
        errors = {name: self._span * np.exp(means[name]) for name in ("error", "fisher")}
        return errors | {"fisher_fails": means["fisher_fails"]}


class Tallies(NamedTuple):
    """The number of signals, the cell edges of the two mapped parameters, and the tallies."""

    signals: int
    edges: dict[str, FloatArray]
    errors: dict[str, ErrorTally]


def tally_errors(survey: Survey, progress: bool) -> Tallies:
    spaced = np.geomspace if survey.is_logarithmic else np.linspace
    edges: dict[str, FloatArray] = {
        name: spaced(*bounds, _CELLS + 1) for name, bounds in survey.ranges.items()
    }
    tallies = {name: ErrorTally(span) for name, span in survey.spans.items()}
    count = 0
    with tqdm(total=survey.signals, desc="Forecasting", unit="signal", disable=not progress) as bar:
        for batch in survey.batches:
            row, column = (np.searchsorted(edges[name][1:-1], batch.truths[name]) for name in edges)
            cell = row * _CELLS + column
            for name, tally in tallies.items():
                tally.add(batch.errors[name], batch.fisher[name], batch.misses[name], cell)
            count += len(cell)
            bar.update(len(cell))
    return Tallies(count, edges, tallies)


def template_survey(
    problem: ChannelProblem, population: Any, signals: int | None, seed: int
) -> Survey:
    """That of a problem in a reduced basis."""
    network = problem.network
    names = network.parameters
    signals = signals or _TEMPLATE_SIGNALS
    stream = problem.population_stream(population)
    mapped = [*dict.fromkeys((*names, *network.prior.parameters, "symmetric_mass_ratio"))][:2]
    bounds = _bounds(problem, (*names, *mapped), seed)
    return Survey(
        signals=signals,
        ranges={name: bounds[name] for name in mapped},
        spans={name: float(np.ptp(bounds[name])) for name in names},
        batches=_template_batches(problem, stream, signals, seed),
    )


def _template_batches(
    problem: ChannelProblem, stream: Stream, signals: int, seed: int
) -> Iterator[Measured]:
    runtime = problem.network.runtime
    names = problem.network.parameters
    size = min(_BATCH, signals)
    simulate = tf.function(lambda pair: stream.simulate(pair, size), autograph=False)
    free = problem.free_parameters()
    for start in range(0, signals, _BATCH):
        inputs, truths = simulate(tf.constant([seed, HELD_OUT + 1 + start], tf.int64))
        batch = Examples(np.asarray(inputs, float), {k: v.numpy() for k, v in truths.items()})
        batch = batch.take(slice(signals - start))
        state = runtime.predict(batch.inputs, compile=signals > 8 * _BATCH).state
        mean, covariance = runtime.moments(state)
        errors = np.sqrt(np.einsum("nii->ni", covariance))
        fisher = fisher_errors(problem.fisher(free)(batch.theta(free)))
        columns = (errors, fisher, mean - batch.theta(names))
        yield Measured(batch.truths, *(dict(zip(names, each.T, strict=False)) for each in columns))


def _bounds(
    problem: ChannelProblem, names: Sequence[str], seed: int
) -> dict[str, tuple[float, float]]:
    """Each parameter's range: the prior's own, or that of simulations for a derived one."""
    prior = problem.network.prior
    truths = problem.simulate(4096, seed).truths
    return {
        name: prior.bounds(name) if name in prior else (truths[name].min(), truths[name].max())
        for name in names
    }
