"""Tests of whether a model's posteriors mean what they say."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.stats
import tensorflow as tf

from tfpercival.api.model import Model
from tfpercival.core.arrays import FloatArray, whole_number
from tfpercival.core.errors import InputError
from tfpercival.core.tables import Table
from tfpercival.inference.importance import Distribution, Proposal, weighted_draws
from tfpercival.inference.weights import log_mean
from tfpercival.io.files import PathLike
from tfpercival.priors.names import label
from tfpercival.problems.channel.problem import SignalModel
from tfpercival.problems.channel.stream import SignalSource
from tfpercival.problems.ground.binned import BinnedWaveforms
from tfpercival.problems.ground.front_end import EventFrontEnd, EventRidge
from tfpercival.problems.ground.problem import EventModel
from tfpercival.problems.ground.stream import EventSource
from tfpercival.problems.simulator.stream import Simulator, SimulatorSource
from tfpercival.report.figures import finish, pyplot
from tfpercival.training.streams import CHECKING, Examples, Source, simulate

JOINT = "joint"
# A sound model fails the tests, taken together, this rarely.
_SIGNIFICANCE = 1e-3
_POOR_EFFICIENCY = 0.05
_POOR_KL = 0.5
_RANK_DRAWS = 100
_WEIGHTED_DRAWS = 500


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `check` found.

    Attributes:
        ranks: For each parameter, the share of the posterior below the truth. Under "joint", the
            share that is denser than the truth. All are uniform for a calibrated model.
        efficiency: The median importance-sampling efficiency, where there is a likelihood.
        kl, kl_error: The mean of log(exact density / model density) at the truth, in nats, and its
            standard error, where the exact density can be had.
    """

    ranks: dict[str, FloatArray]
    efficiency: float | None = None
    kl: float | None = None
    kl_error: float | None = None

    @property
    def signals(self) -> int:
        """How many were tested."""
        return len(next(iter(self.ranks.values())))

    def summary(self) -> Table:
        """The share of truths inside the 50% and 90% regions, and the p-value of uniform ranks."""
        table = Table()
        for name, ranks in self.ranks.items():
            central = ranks if name == JOINT else abs(2 * ranks - 1)
            # The second test sees a wrong width far better than the first, which sees a shift.
            tests = [scipy.stats.kstest(values, "uniform").pvalue for values in (ranks, central)]
            table[name] = {
                "coverage_50": float(np.mean(central < 0.5)),
                "coverage_90": float(np.mean(central < 0.9)),
                "p_value": float(min(1, min(tests) * (1 if name == JOINT else 2))),
            }
        return table

    @property
    def warnings(self) -> list[str]:
        """What is wrong, and what to do. Empty if the model passes."""
        advice = "Train for more steps or on more simulations, or use refine."
        found = [
            f"The {name} posterior is miscalibrated: its 90% region holds "
            f"{row['coverage_90']:.0%} of the truths, and uniform ranks have p = "
            f"{row['p_value']:.1g}. {advice}"
            for name, row in self.summary().items()
            if row["p_value"] < _SIGNIFICANCE / len(self.ranks)
        ]
        if self.kl is not None and self.kl - 2 * (self.kl_error or 0) > _POOR_KL:
            found.append(f"The posteriors are {self.kl:.2g} nats from the exact ones. {advice}")
        elif (
            self.kl is not None
            and self.efficiency is not None
            and self.efficiency < _POOR_EFFICIENCY
        ):
            found.append(
                f"The median importance-sampling efficiency is only {self.efficiency:.2g}. {advice}"
            )
        return found

    @property
    def passed(self) -> bool:
        return not self.warnings

    def to_dict(self) -> dict[str, Any]:
        """Every figure, as plain data."""
        return {
            "signals": self.signals,
            "parameters": dict(self.summary()),
            "efficiency": self.efficiency,
            "kl": self.kl,
            "kl_error": self.kl_error,
            "passed": self.passed,
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        lines = [str(self.summary()), ""]
        lines += [f"efficiency {self.efficiency:.3f}"] if self.efficiency is not None else []
        lines += (
            [f"KL from exact {self.kl:.4f} +/- {self.kl_error:.4f} nats"]
            if self.kl is not None
            else []
        )
        return "\n".join(
            [
                *lines,
                f"{'Passed' if self.passed else 'FAILED'} on {self.signals} signals.",
            ]
        )

    def plot(self, path: PathLike | None = None) -> Any:
        """The P-P plot and its departure from the diagonal, with 1, 2 and 3 sigma bands."""
        figure, (whole, departure) = pyplot().subplots(
            1, 2, figsize=(10, 4.6), layout="constrained"
        )
        levels, count, table = np.linspace(0, 1, 201), self.signals, self.summary()
        for axes, base in ((whole, 0), (departure, levels)):
            for share in (0.683, 0.954, 0.997):
                low, high = np.array(scipy.stats.binom.interval(share, count, levels)) / count
                axes.fill_between(levels, low - base, high - base, color="k", alpha=0.1, lw=0)
            for name, ranks in self.ranks.items():
                text = f"{label(name)} (p = {table[name]['p_value']:.2g})"
                axes.plot(levels, np.mean(ranks[:, None] <= levels, 0) - base, label=text, lw=1.2)
            axes.set(xlabel="Credible level", xlim=(0, 1))
        whole.set(ylabel=f"Share of {count} truths below it", ylim=(0, 1))
        departure.set(ylabel="Share minus level")
        whole.legend(fontsize="small")
        return finish(figure, path)


def rank_truths(
    posterior: Distribution, names: tuple[str, ...], truth: FloatArray, seed: int
) -> dict[str, FloatArray]:
    """The ranks of `truth` (n, D) in a batch of n posteriors, spread evenly between draws."""
    draws = posterior.sample(_RANK_DRAWS, seed)
    density, at_truth = posterior.log_prob(draws), posterior.log_prob(truth)
    below = np.c_[np.sum(draws < truth, 0), np.sum(density > at_truth, 0)]
    # A histogram's density is flat within a bin, so ties are broken at random.
    tied = np.c_[np.zeros(truth.shape), np.sum(density == at_truth, 0)]
    ranks = (below + (tied + 1) * np.random.default_rng([seed, 4]).random(below.shape)) / (
        _RANK_DRAWS + 1
    )
    return dict(zip((*names, JOINT), ranks.T, strict=True))


def check(
    model: Model, *, signals: int = 1000, seed: int = 0, simulator: Simulator | None = None
) -> Calibration:
    """Test a model on fresh simulations from its prior.

    Args:
        signals: How many to simulate. A quarter of them are also compared with the exact
            likelihood.
        simulator: Needed for a model that was trained on one, since a model does not store it.
    """
    signals, seed = whole_number(signals, "signals", 20), whole_number(seed, "seed", 0)
    source: Source
    if isinstance(model, EventModel):
        source = EventSource(
            BinnedWaveforms(model.roman, model._space, model._band), model._band, None
        )
        return check_on(model, *event_examples(model, source, signals, seed), seed)
    if simulator is not None:
        source = SimulatorSource(model.prior, simulator)
    elif isinstance(model, SignalModel):
        source = SignalSource(model.prior, model.roman)
    else:
        raise InputError(
            f"{model.name} was trained on a simulator. Call tfpercival.check(model, simulator=...)."
        )
    return check_on(model, *simulate(source, signals, seed, CHECKING), seed)


def event_examples(model: EventModel, source: Source, count: int, seed: int) -> Examples:
    """About `count` training examples, kept by their weights so that they follow the prior."""
    random, space, marginals = np.random.default_rng([seed, 8]), model._space, model.prior.marginals
    ridge = EventRidge(BinnedWaveforms(model.roman, space, model._band))
    # The weights depend on the peak alone, and not on anything that was trained.
    front_end = EventFrontEnd(
        ridge, marginals["chirp_mass"], marginals["luminosity_distance"], 1, random
    )
    data, values = simulate(source, 7 * count, seed, CHECKING + 1)
    x = tf.cast(space.encode(values), tf.float32)
    parts = [slice(start, start + 2048) for start in range(0, len(data), 2048)]
    weights = np.exp(
        np.concatenate(
            [
                front_end.log_example_weights(front_end.summarize(data[p], False), x[p])
                for p in parts
            ]
        )
    )
    kept = random.random(len(data)) * weights.max() < weights
    return data[kept], {name: column[kept] for name, column in values.items()}


def check_on(
    model: Model, data: FloatArray, values: dict[str, FloatArray], seed: int
) -> Calibration:
    """Test a model on the given simulations."""
    truth = np.stack([values[name] for name in model.parameters], -1)
    posterior = model._condition(model._checked(data, "The simulations"), [])
    ranks = rank_truths(posterior, model.parameters, truth, seed)
    if not isinstance(model, SignalModel) or model._metadata["recorded_noise"]:
        return Calibration(ranks)
    compared = slice(len(data) // 4)
    exact, efficiency = exact_log_probs(model, data[compared], truth[compared], seed)
    if not len(exact):
        return Calibration(ranks, efficiency)
    excess = exact - posterior.log_prob(truth)[compared]
    return Calibration(ranks, efficiency, float(excess.mean()), float(scipy.stats.sem(excess)))


def exact_log_probs(
    model: SignalModel, data: FloatArray, truth: FloatArray, seed: int
) -> tuple[FloatArray, float]:
    """Each signal's exact log density at its truth, and the model's median efficiency.

    There are no densities where the model leaves out some of over two free parameters.
    """
    posterior, likelihood, random = (
        model._condition(data, []),
        model._likelihood,
        np.random.default_rng([seed, 5]),
    )
    complete, ours = likelihood.space.size == len(model.parameters), posterior.log_prob(truth)
    x, log_jacobian = likelihood.space.locate(truth)
    efficiencies, exact = [], []
    for row, signal in enumerate(data):
        estimate = weighted_draws(
            Proposal(posterior[row], likelihood.space), likelihood, signal, _WEIGHTED_DRAWS, random
        )
        efficiencies.append(estimate.effective_size / _WEIGHTED_DRAWS)
        if likelihood.space.size <= 2 and (efficiencies[-1] < 0.5 or not complete):
            exact.append(model.brute_force(signal).log_prob(truth[row]))
        elif complete:
            # The truth is a draw from the exact posterior. Counting it among the draws keeps the
            # evidence from falling far short when the network misses the peak.
            own = likelihood.evaluate(x[row : row + 1], signal)[:2].sum() + log_jacobian[row]
            exact.append(own - log_mean(np.r_[estimate.log_weights, own - ours[row]]))
    return np.array(exact), float(np.median(efficiencies))
