"""A model of signals in one channel of Gaussian noise, whose likelihood is known."""

import functools
import hashlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tfpercival.api.model import Model
from tfpercival.api.result import Result
from tfpercival.api.serving import signatures
from tfpercival.core.arrays import FloatArray, finite_array, generator, whole_number
from tfpercival.core.errors import InputError
from tfpercival.core.series import FrequencySeries, TimeSeries
from tfpercival.inference.brute_force import ExactPosterior, Grid
from tfpercival.inference.fisher import Fisher
from tfpercival.inference.importance import Proposal
from tfpercival.inference.refinement import refine
from tfpercival.io.objects import as_series
from tfpercival.priors.binary import check_binary, covers
from tfpercival.priors.prior import Prior
from tfpercival.problems.channel.checks import announce, noise_doubts, signal_doubts
from tfpercival.problems.channel.conditioning import to_frequency_series
from tfpercival.problems.channel.likelihood import Likelihood
from tfpercival.problems.channel.projection import (
    project_whitened,
    time_span,
    true_overlaps,
    whitened_band,
)
from tfpercival.problems.channel.stream import SignalSource
from tfpercival.training.streams import CHECKING, simulate
from tfpercival.waveforms.functions import Waveform, named_waveform, waveform_name
from tfpercival.waveforms.roman.reduced import Roman

if TYPE_CHECKING:
    from tfpercival.inference.mcmc import Chains

_METHODS = ("network", "hmc", "random-walk")
_RECORDED_NOISE = (
    "This model was trained on recorded noise, but the exact likelihood assumes Gaussian noise. "
    "Where the two differ, trust the network's posterior."
)


class SignalModel(Model):
    """A `Model` with a ROMAN, so that it can project strain and check its own answers."""

    @functools.cached_property
    def roman(self) -> Roman:
        """The ROMAN that it was trained on."""
        return Roman(self._roman_arrays(), self._metadata["roman"])

    @property
    def frequencies(self) -> FloatArray:
        """The model's own grid, in Hz."""
        return self.roman.frequencies

    def _new_signatures(self) -> dict[str, Any]:
        return signatures(self._runtime.module, self.roman)

    def simulate(
        self, n: int, *, seed: int | None = None
    ) -> tuple[FloatArray, dict[str, FloatArray]]:
        """Coefficients (n, d) of signals from the prior in Gaussian noise, and their truths."""
        source = SignalSource(self.prior, self.roman)
        data, values = simulate(source, whole_number(n, "n"), self._recordable(seed), CHECKING)
        del values["asymmetry"]
        return data, values

    def project(self, strain: ArrayLike, frequencies: ArrayLike) -> FloatArray:
        """Coefficients (..., d) of complex strain (..., F) in 1/Hz, on any grid over the band."""
        series = FrequencySeries(np.asarray(frequencies), np.asarray(strain))
        coefficients, messages = self._project(series)
        announce(messages)
        return coefficients

    def _project(self, series: FrequencySeries, kept: float = 1.0) -> tuple[FloatArray, list[str]]:
        white, grid, widths = whitened_band(
            self.roman, series.strain, series.frequencies, series.name, self.name
        )
        coefficients = project_whitened(self.roman, white, grid, widths, series.name)
        if self._metadata["recorded_noise"]:
            return coefficients, []
        with np.errstate(over="ignore"):
            signal_power = np.maximum(
                np.sum(coefficients**2, -1) - self.roman.size * _noise_level(white), 0
            )
        return coefficients, noise_doubts(
            white.reshape(-1, len(grid)), grid, signal_power.ravel(), kept
        )

    def _spectrum(self, data: Any, time: float | None) -> tuple[FrequencySeries | None, float]:
        """`data` as a frequency series, if it is strain, and the share of its noise kept."""
        series = as_series(data)
        if isinstance(series, TimeSeries):
            return to_frequency_series(series, time, self.roman.band, time_span(self.roman))
        if time is None:
            return series, 1.0
        if series is None:
            raise InputError("time applies to strain, but these data are coefficients.")
        shift = np.exp(
            2j * np.pi * series.frequencies * (finite_array(time, "time") - series.epoch)
        )
        return FrequencySeries(series.frequencies, series.strain * shift, series.name), 1.0

    def _inputs(self, data: Any, time: float | None, psd: Any) -> tuple[FloatArray, list[str]]:
        if psd is not None:
            raise InputError(
                f"{self.name} has its noise curve built in. For another curve, fit a model with it."
            )
        if isinstance(data, list | tuple) and data and as_series(data[0]) is not None:
            parts = [self._inputs(item, time, None) for item in data]
            return np.stack([part[0] for part in parts]), [
                message for part in parts for message in part[1]
            ]
        series, kept = self._spectrum(data, time)
        if series is not None:
            return self._project(series, kept)
        if isinstance(data, np.ndarray) and np.iscomplexobj(data):
            raise InputError(
                "These data are complex. For strain, call model.project(strain, frequencies) first."
            )
        return self._checked(data, "The coefficients"), []

    def _doubts(self, inputs: FloatArray, checks: FloatArray) -> list[str]:
        return signal_doubts(inputs, checks, self._metadata["limits"], self.prior.bounds("snr"))

    def _one_signal(
        self, data: Any, time: float | None, psd: Any = None
    ) -> tuple[FloatArray, list[str]]:
        coefficients, messages = self._inputs(data, time, psd)
        if coefficients.size != self.roman.size:
            raise InputError(
                f"This takes one signal at a time, not a batch of {coefficients.shape[:-1]}."
            )
        if abs(coefficients).max() > 1e30:
            raise InputError(
                f"The strain is {abs(coefficients).max():.0e} times the noise. Check its units."
            )
        return coefficients.ravel(), messages + [_RECORDED_NOISE] * self._metadata["recorded_noise"]

    @functools.cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self.roman, self.prior, self.parameters)

    def _likelihood_under(self, prior: Prior | None) -> tuple[Likelihood, bool]:
        """The likelihood on a prior's cube, and whether the network can propose points there."""
        if prior is None or prior == self.prior:
            return self._likelihood, True
        if not isinstance(prior, Prior):
            raise InputError(f"prior must be a Prior, not {prior!r}.")
        check_binary(prior)
        if not covers(self.roman.prior, prior):
            raise InputError(
                f"{prior} reaches beyond the waveforms of {self.name}, {self.roman.prior}. Fit a "
                "wider model."
            )
        same_freedom = len(set(prior.parameters) - {"snr"}) == len(
            set(self.prior.parameters) - {"snr"}
        )
        if same_freedom and covers(self.prior, prior) and "snr" not in self.parameters:
            try:
                return Likelihood(self.roman, prior, self.parameters), True
            except InputError:  # The network's parameters are not coordinates of this prior.
                pass
        return Likelihood(
            self.roman, prior, [name for name in prior.parameters if name != "snr"]
        ), False

    def refine(
        self,
        data: Any,
        *,
        seed: int | None = None,
        time: float | None = None,
        psd: Any = None,
        effective_sample_size: int = 5000,
        prior: Prior | None = None,
        waveform: Waveform | bool = False,
    ) -> Result:
        """Exact samples and the evidence for one signal, by importance sampling from the network.

        Args:
            data, time, psd: As for `posterior`.
            seed: Makes the result repeatable. Without one, a seed is drawn and recorded.
            effective_sample_size: How many independent draws the samples should be worth.
            prior: Another prior to reweight to, within the domain of the model's ROMAN.
            waveform: `True` reweights to the waveform that ROMAN learned, and a callable to that
                one.
        """
        goal = whole_number(effective_sample_size, "effective_sample_size", 10)
        seed = self._recordable(seed)
        coefficients, messages = self._one_signal(data, time, psd)
        posterior = self._condition(coefficients, messages)
        likelihood, proposes = self._likelihood_under(prior)
        true_overlap, used = self._true_overlap(waveform, data, time, coefficients)
        proposal = Proposal(posterior, likelihood.space) if proposes else None
        found = refine(likelihood, proposal, coefficients, goal, generator(seed), true_overlap)
        if likelihood is not self._likelihood:
            posterior.warnings = messages + self._doubts_under(likelihood.prior, coefficients)
        description = {
            "name": getattr(data, "name", None),
            "time": time,
            "sha256": hashlib.sha256(coefficients.tobytes()).hexdigest(),
            "coefficients": coefficients.tolist(),
        }
        provenance = self._provenance(description, likelihood.prior, seed) | {"waveform": used}
        found.warnings[:0] = posterior.warnings
        result = Result(**vars(found), provenance=provenance)
        announce(result.warnings)
        return result

    def _doubts_under(self, prior: Prior, coefficients: FloatArray) -> list[str]:
        """The warnings that still hold when the SNR has another range."""
        old, new = self.prior.bounds("snr"), prior.bounds("snr")
        limits = dict(self._metadata["limits"])
        limits["least_snr"] += new[0] - old[0]
        limits["most_snr"] += new[1] - old[1]
        return signal_doubts(
            coefficients[None], self._runtime.condition(coefficients[None])[1], limits, new
        )

    def _true_overlap(
        self, waveform: Waveform | bool, data: Any, time: float | None, coefficients: FloatArray
    ) -> tuple[Callable[[FloatArray], FloatArray] | None, str]:
        learned = self.roman.metadata["waveform"]
        if waveform is False:
            return None, f"ROMAN of {learned}"
        if not (waveform is True or callable(waveform)):
            raise InputError(f"waveform must be True, False or a callable, not {waveform!r}.")
        function = named_waveform(learned) if waveform is True else waveform
        series = self._spectrum(data, time)[0]
        strain = (
            None
            if series is None
            else whitened_band(
                self.roman, series.strain, series.frequencies, series.name, self.name
            )
        )
        return functools.partial(
            true_overlaps, self.roman, function, coefficients, strain
        ), waveform_name(function)

    def mcmc(
        self,
        data: Any,
        *,
        method: Literal["network", "hmc", "random-walk"] = "network",
        steps: int = 200,
        chains: int = 64,
        seed: int | None = None,
        time: float | None = None,
    ) -> "Chains":
        """Markov chains on the exact likelihood of one signal.

        Args:
            method: "network" proposes the network's draws, "hmc" follows ROMAN's gradients, and
                "random-walk" is the baseline.
        """
        from tfpercival.inference.mcmc import run_chains  # TFP takes seconds to import.

        if method not in _METHODS:
            raise InputError(f"method must be one of {_METHODS}, not {method!r}.")
        shape = whole_number(steps, "steps", 8), whole_number(chains, "chains", 2)
        coefficients, messages = self._one_signal(data, time)
        posterior = self._condition(coefficients, messages)
        found = run_chains(
            self._likelihood,
            Proposal(posterior, self._likelihood.space),
            coefficients,
            method,
            shape,
            generator(seed),
        )
        found.warnings[:0] = posterior.warnings
        announce(found.warnings)
        return found

    @functools.cached_property
    def _fisher(self) -> Fisher:
        return Fisher(self.roman, self.prior.parameters, self.prior.fixed)

    def fisher(self, theta: ArrayLike) -> FloatArray:
        """Fisher matrices (..., P, P) at `theta` (..., P), whose columns are `prior.parameters`."""
        theta = finite_array(theta, "theta")
        if np.isinf(self.prior.flattened().log_prob(theta)).any():
            raise InputError(f"theta lies outside {self.prior}.")
        return self._fisher(theta.reshape(-1, theta.shape[-1])).reshape(*theta.shape, -1)

    @functools.cached_property
    def _grid(self) -> Grid:
        return Grid(self._likelihood)

    def brute_force(self, data: Any, *, time: float | None = None) -> ExactPosterior:
        """The exact posterior of one signal on a grid, where at most two parameters are free."""
        coefficients, messages = self._one_signal(data, time)
        announce(messages)
        return ExactPosterior(self._grid, coefficients)


def _noise_level(white: np.ndarray) -> FloatArray:
    """The variance of whitened noise, from the median power, which a signal hardly moves."""
    return np.asarray(np.median(abs(white[..., ::4]) ** 2, -1) / (2 * np.log(2)))
