"""`check`: a test of whether a model's posteriors mean what they say."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.stats

from tfpercival.api.model import Model
from tfpercival.api.posterior import Posterior
from tfpercival.api.signal_models import GroundModel, LisaModel, PaperModel
from tfpercival.core.arrays import FloatArray, whole_number
from tfpercival.core.parameters import Examples
from tfpercival.core.tables import Table
from tfpercival.core.warnings import Code, Message, WithWarnings
from tfpercival.data.files import PathLike
from tfpercival.diagnostics.coverage import SIGNIFICANCE, coverage_table, rank_truths
from tfpercival.diagnostics.exact import divergences
from tfpercival.report.diagnostics import pp_plot
from tfpercival.training.streams import Simulator

_POOR_EFFICIENCY = 0.05
_POOR_KL = 0.5
# Preparing an event's likelihood takes a second, so one event in this many gives the efficiency.
_SIGNALS_PER_LIKELIHOOD = 20
_FEWEST_LIKELIHOODS = 3
_ADVICE = "Train for more steps or on more simulations, or use refine."


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(WithWarnings):
    """What `check` found.

    Attributes:
        ranks: For each parameter, the share of the posterior below the truth. Under "joint", the
            share that is denser than the truth. All are uniform for a sound model.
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
        return coverage_table(self.ranks)

    @property
    def warnings(self) -> list[Message]:
        """What is wrong, and what to do. Empty if the model passes."""
        faults = [
            (
                Code.MISCALIBRATED,
                f"The {name} posterior is miscalibrated: its 90% region holds "
                f"{row['coverage_90']:.0%} of the truths, and uniform ranks have p = "
                f"{row['p_value']:.1g}.",
            )
            for name, row in self.summary().items()
            if row["p_value"] < SIGNIFICANCE / len(self.ranks)
        ]
        if self.kl is not None and self.kl - 2 * (self.kl_error or 0) > _POOR_KL:
            text = f"The posteriors are {self.kl:.2g} nats from the exact ones."
            faults.append((Code.INACCURATE, text))
        elif self.efficiency is not None and self.efficiency < _POOR_EFFICIENCY:
            text = f"The median importance-sampling efficiency is only {self.efficiency:.2g}."
            faults.append((Code.INACCURATE, text))
        return [Message(code, f"{text} {_ADVICE}") for code, text in faults]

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
            "warning_codes": self.warning_codes,
        }

    def __repr__(self) -> str:
        lines = [str(self.summary()), ""]
        if self.efficiency is not None:
            lines.append(f"efficiency {self.efficiency:.3f}")
        if self.kl is not None:
            lines.append(f"KL from exact {self.kl:.4f} +/- {self.kl_error:.4f} nats")
        lines.append(f"{'Passed' if self.passed else 'FAILED'} on {self.signals} signals.")
        return "\n".join(lines)

    def plot(self, path: PathLike | None = None) -> Any:
        """The P-P plot and its departure from the diagonal, with 1, 2 and 3 sigma bands."""
        return pp_plot(self.ranks, path)


def check(
    model: Model, *, signals: int = 1000, seed: int = 0, simulator: Simulator | None = None
) -> Calibration:
    """Test a model on fresh simulations from its prior.

    A ground-based model is given strain, and must find each signal in it first.

    Args:
        signals: How many to simulate. Some of them are also compared with the exact likelihood.
        simulator: Needed for a model that was trained on one, since a model does not store it.
    """
    signals = whole_number(signals, "signals", 20)
    seed = whole_number(seed, "seed", 0)
    return check_on(model, model.problem.simulate(signals, seed, simulator), seed)


def check_on(model: Model, examples: Examples, seed: int) -> Calibration:
    """Test a model on the given simulations."""
    network = model.problem.network
    data = network.checked(examples.inputs, "The simulations")
    truth = examples.theta(network.parameters)
    posterior = Posterior(network, network.predict(data).state, [])
    ranks = rank_truths(posterior, network.parameters, truth, seed)
    if isinstance(model, GroundModel | LisaModel):
        random = np.random.default_rng([seed, 5])
        count = max(len(data) // _SIGNALS_PER_LIKELIHOOD, _FEWEST_LIKELIHOODS)
        events: Iterable[Any] = itertools.islice(model.problem.observe_injections(seed), count)
        efficiencies = [model.problem.efficiency(observation, random) for observation, _ in events]
        return Calibration(ranks, float(np.median(efficiencies)))
    if not (isinstance(model, PaperModel) and model.problem.has_gaussian_noise):
        return Calibration(ranks)
    part = slice(len(data) // 4)
    found = divergences(model.problem, posterior[part], data[part], truth[part], seed)
    if not len(found.kl):
        return Calibration(ranks, found.efficiency)
    kl_error = float(scipy.stats.sem(found.kl))
    return Calibration(ranks, found.efficiency, float(found.kl.mean()), kl_error)
