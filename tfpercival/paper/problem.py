"""The `Problem` of a model of signals in one channel, whose likelihood is known."""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tfpercival.core.arrays import Examples, FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.series import FrequencySeries
from tfpercival.core.warnings import Code, Message
from tfpercival.networks.runtime import NetworkPosterior, TrainedNetwork
from tfpercival.networks.summary import BestPeak
from tfpercival.paper.checks import SignalLimits, signal_warnings
from tfpercival.paper.conditioning import Signals, condition_signals
from tfpercival.paper.fisher import Fisher
from tfpercival.paper.likelihood import SignalLikelihood, TemplateFamily
from tfpercival.paper.settings import check_signal_prior
from tfpercival.paper.stream import SignalStream
from tfpercival.paper.trust import trusted
from tfpercival.priors.binary import covers, shape_parameters
from tfpercival.priors.prior import Prior
from tfpercival.problem import Observation, Refined, RefineRequest, SignalProblem
from tfpercival.sampling.importance import NetworkProposal
from tfpercival.sampling.protocols import Estimate
from tfpercival.sampling.sampler import final_draws
from tfpercival.sampling.tempering import temper
from tfpercival.training.streams import CHECKING, SimulatorStream, draw_examples
from tfpercival.waveforms.approximants import waveform_labelled
from tfpercival.waveforms.functions import RowFunction
from tfpercival.waveforms.interface import Waveform
from tfpercival.waveforms.roman.reduced import Roman

_RECORDED_NOISE = Message(
    Code.RECORDED_NOISE,
    "This model was trained on recorded noise, but the exact likelihood assumes Gaussian noise. "
    "Where the two differ, trust the network's posterior.",
)
# Louder coefficients would overflow the likelihood.
_LOUDEST = 1e30


@dataclass(frozen=True, eq=False)
class SignalObservation(Observation):
    signals: Signals
    peaks: BestPeak


class ChannelProblem(SignalProblem):
    """Attributes:
    has_gaussian_noise: Whether the network learned the noise that the likelihood assumes.
    """

    def __init__(self, network: TrainedNetwork) -> None:
        super().__init__(network)
        self.has_gaussian_noise = not network.metadata["recorded_noise"]
        self._fishers: dict[tuple[str, ...], Fisher] = {}

    @property
    def roman(self) -> Roman:
        return self.network.roman

    def observe(self, data: Any, time: float | None, psd: Any) -> SignalObservation:
        if psd is not None:
            raise InputError(
                f"{self.network.name} has its noise curve built in. For another curve, fit a model "
                "with it."
            )
        signals = condition_signals(self.network, data, time)
        state, statistics = self.network.predict(signals.coefficients)
        peaks = BestPeak.unpack(statistics)
        messages = signals.warnings + self._signal_warnings(signals, peaks, self.network.prior)
        return SignalObservation(state, messages, signals, peaks, snr=peaks.snr)

    def simulate(self, count: int, seed: int, simulator: Any = None) -> Examples:
        prior = self.network.prior
        if simulator is not None:
            return draw_examples(SimulatorStream(prior, simulator), count, seed, CHECKING)
        return draw_examples(SignalStream(prior, self.roman), count, seed, CHECKING)

    def refine(
        self, observation: SignalObservation, request: RefineRequest, random: np.random.Generator
    ) -> Refined:
        signal = self._one_signal(observation.signals)
        family, follows_network = self._family_under(request.prior)
        messages = signal.warnings + self._signal_warnings(signal, observation.peaks, family.prior)
        likelihood = SignalLikelihood(family, signal, self._final_waveform(request.waveform))
        explore: Callable[[int], Estimate] = functools.partial(temper, likelihood, random=random)
        if follows_network:
            posterior = NetworkPosterior(self.network, observation.state.ravel())
            explore = trusted(likelihood, NetworkProposal(posterior, family.cube), random)
        estimate = final_draws(explore, likelihood, request.effective_sample_size, messages, random)
        if request.waveform is False:
            error = math.hypot(estimate.error, likelihood.roman_error(estimate.draws))
            estimate = replace(estimate, error=error)
        samples = likelihood.samples(estimate.draws, random)
        return Refined(estimate, samples, messages, likelihood.provenance())

    def project(
        self, strain: ArrayLike, frequencies: ArrayLike
    ) -> tuple[FloatArray, list[Message]]:
        series = FrequencySeries(np.asarray(frequencies), np.asarray(strain))
        signals = condition_signals(self.network, series, None)
        return signals.coefficients, signals.warnings

    def template_likelihood(self, data: Any, time: float | None = None) -> SignalLikelihood:
        """That of one signal under the model's own prior, without running the network."""
        signal = self._one_signal(condition_signals(self.network, data, time))
        return SignalLikelihood(self._family, signal)

    def free_parameters(self) -> tuple[str, ...]:
        """The network's parameters, and then those that fix all else that varies."""
        names = (*self.network.parameters, *self._family.cube.names[len(self.network.parameters) :])
        return (*names, "snr") if self._family.snr_integral else names

    def fisher(self, names: tuple[str, ...]) -> Fisher:
        if names not in self._fishers:
            self._fishers[names] = Fisher(self.roman, names, self.network.prior.fixed)
        return self._fishers[names]

    def population_stream(self, population: Any) -> SignalStream:
        prior = self.network.prior
        if not isinstance(population, Prior):
            raise InputError(f"population must be a Prior, not {population!r}.")
        check_signal_prior(population)
        low, high = population.bounds("snr")
        least, most = prior.bounds("snr")
        is_within = population is prior or covers(prior, population)
        if not is_within or low < least or high > most:
            raise InputError(f"The population {population} reaches outside the model's {prior}.")
        return SignalStream(population, self.roman)

    def _signal_warnings(self, signals: Signals, peaks: BestPeak, prior: Prior) -> list[Message]:
        limits = SignalLimits(**self.network.metadata["limits"]).moved(self.network.prior, prior)
        rows = signals.coefficients.reshape(len(peaks.snr), -1)
        return signal_warnings(rows, peaks, limits, prior)

    def _one_signal(self, signals: Signals) -> Signals:
        """The data, if the exact likelihood can take them."""
        coefficients = signals.coefficients
        if coefficients.size != self.roman.size:
            raise InputError(
                f"This takes one signal at a time, not a batch of {coefficients.shape[:-1]}."
            )
        if abs(coefficients).max() > _LOUDEST:
            raise InputError(
                f"The strain is {abs(coefficients).max():.0e} times the noise. Check its units."
            )
        if self.has_gaussian_noise:
            return signals
        return signals._replace(warnings=[*signals.warnings, _RECORDED_NOISE])

    @functools.cached_property
    def _family(self) -> TemplateFamily:
        return TemplateFamily(self.roman, self.network.prior, self.network.parameters)

    def _family_under(self, prior: Any) -> tuple[TemplateFamily, bool]:
        """The templates over a user's prior, and whether the network can propose points there."""
        network = self.network
        if prior is None or prior == network.prior:
            return self._family, True
        check_signal_prior(prior)
        if not covers(network.roman.prior, prior):
            raise InputError(
                f"{prior} reaches beyond the waveforms of {network.name}, {network.roman.prior}. "
                "Fit a wider model."
            )
        same_freedom = len(shape_parameters(prior)) == len(shape_parameters(network.prior))
        if same_freedom and covers(network.prior, prior) and "snr" not in network.parameters:
            # This fails if the network's parameters are not coordinates of the user's prior.
            with contextlib.suppress(InputError):
                return TemplateFamily(network.roman, prior, network.parameters), True
        return TemplateFamily(network.roman, prior, shape_parameters(prior)), False

    def _final_waveform(self, waveform: Any) -> Waveform | None:
        if waveform is False:
            return None
        if waveform is True:
            return waveform_labelled(self.roman.metadata["waveform"])
        if not callable(waveform):
            raise InputError(f"waveform must be True, False or a callable, not {waveform!r}.")
        return RowFunction(waveform)
