"""A trained model. All that differs between kinds of source is left to a `Problem`."""

import contextlib
import copy
import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from tfpercival.api.calls import refine_call
from tfpercival.api.posterior import Posterior
from tfpercival.api.result import Result
from tfpercival.api.serving import signatures
from tfpercival.core.arrays import FloatArray, finite_array, generator, whole_number
from tfpercival.core.errors import InputError, NotOfferedError
from tfpercival.core.parallel import one_blas_thread
from tfpercival.core.protocols import Observation, Parameters, Problem, RefineRequest
from tfpercival.core.warnings import Message, announce, is_void
from tfpercival.diagnostics.edges import PriorEdges, left_out, shortfall
from tfpercival.inference.brute_force import ExactPosterior
from tfpercival.inference.refinement import convergence_warnings, evidence_warnings, refine
from tfpercival.io.files import PathLike
from tfpercival.io.model_folders import versions, write_folder
from tfpercival.io.savedmodel import write_module
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.priors.host import whole_prior
from tfpercival.priors.prior import Prior
from tfpercival.problems.protocols import TEMPLATES, Reconstructing, TemplateProblem
from tfpercival.problems.registry import kind_of_model
from tfpercival.report.strain_plots import fit_plot

if TYPE_CHECKING:
    from tfpercival.inference.mcmc import Chains

_METHODS = ("network", "hmc", "random-walk")
# The network's posterior is tested against the prior's edges with this many draws.
_EDGE_DRAWS = 400


def _require(problem: Problem, ability: str, name: str) -> None:
    if getattr(problem, ability, None) is None:
        raise NotOfferedError(problem.lacks.format(name=problem.network.name, method=name))


class _OnlyWith:
    """Decorates a method that a model has only if its problem has the attribute `ability`."""

    def __init__(self, ability: str) -> None:
        self._ability = ability

    def __call__(self, method: Callable[..., Any]) -> Any:
        self._method = method
        return self

    def __get__(self, model: "Model | None", owner: type) -> Any:
        if model is not None:
            _require(model.problem, self._ability, self._method.__name__)
        return self._method.__get__(model, owner)


class Model:
    """A network that gives posteriors. `fit` and `load` make one.

    A model has only the methods that its kind offers, so `hasattr` tells which they are.

    Attributes:
        name: The shipped name or the folder that it was loaded from, if any.
        prior: The prior that it was trained on.
        parameters: The D names whose posterior it gives, in column order.
    """

    def __init__(self, problem: Problem, writes: bool = True) -> None:
        self.problem = problem
        self._network: TrainedNetwork = problem.network
        self._templates = cast(TemplateProblem, problem)
        self._writes = writes
        self.name = self._network.name
        self._kind = kind_of_model(self._network.metadata, self.name)
        self.prior = self._network.prior
        self.parameters = self._network.parameters

    def __repr__(self) -> str:
        return f"Model({self.prior}, parameters={self.parameters})"

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if hasattr(self, name)]

    @property
    def metadata(self) -> dict[str, Any]:
        """The prior, physics, training settings, seed, library versions and measured accuracy."""
        return copy.deepcopy(self._network.metadata)

    def posterior(
        self,
        data: Any,
        *,
        time: float | None = None,
        psd: Any = None,
        chirp_mass: float | None = None,
        waveform: Callable[..., Any] | str | bool = False,
    ) -> Posterior:
        """The posterior of one signal, or of a batch.

        Args:
            data: What `read` returns, coefficients (..., d), or a simulator's data. For a
                ground-based model, the strain of each detector.
            time: The coalescence time, for a time series.
            psd: For a ground-based model or LISA's TDI data, noise curves in place of estimates.
            chirp_mass: For a ground-based model, a search pipeline's estimate, good to 1%. It only
                saves time.
            waveform: For LISA's TDI data, the one that the network's input is fitted with.
        """
        options = self._of_event(chirp_mass=chirp_mass)
        if waveform is not False:
            if not self._kind.observes_by_waveform:
                raise InputError(f"With {self.name}, only refine takes a waveform.")
            options["waveform"] = waveform
        # A search of strain makes small products, and BLAS's idle threads would slow them.
        with one_blas_thread() if self._kind.by_detector else contextlib.nullcontext():
            observation = self.problem.observe(data, time, psd, **options)
        posterior = Posterior(
            self._network, observation.state, observation.warnings, observation.truth
        )
        if observation.state.ndim == 1 and not is_void(posterior.warnings):
            draws = self._draws_from(posterior)
            posterior.warnings += self._edges.warnings(draws, posterior.warnings)
        announce(posterior.warnings)
        return posterior

    @_OnlyWith("likelihood")
    def refine(
        self,
        data: Any,
        *,
        seed: int | None = None,
        time: float | None = None,
        psd: Any = None,
        chirp_mass: float | None = None,
        effective_sample_size: int = 5000,
        prior: Prior | None = None,
        waveform: Callable[..., Any] | str | bool = False,
        calibration: Mapping[str, PathLike] | None = None,
        calibration_correction: Mapping[str, str] | str | None = None,
        minimum_frequency: Mapping[str, float] | float | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Exact samples of every parameter, and the evidence, by importance sampling.

        Args:
            data, time, psd, chirp_mass: As for `posterior`, with one signal.
            seed: Makes the result repeatable. Without one, a seed is drawn and recorded.
            effective_sample_size: How many independent draws the samples should be worth.
            prior: Another prior to reweight to, within the masses and spins that the model covers.
                For a host galaxy it may fix `ra` and `dec`, or give only those and the distance.
            waveform: `True` is the one that the model was trained on. Any model takes a function,
                and one with a distance takes the name of a LALSimulation approximant. For LISA's
                TDI data the default is whichever of IMRPhenomD and IMRPhenomXHM they prefer.
            calibration: Each detector's envelope file, over which to marginalise.
            calibration_correction: Whether the envelopes correct the "data" or the "template": for
                all detectors, or by name. By default Virgo's corrects the template, and the others
                the data.
            minimum_frequency: Where the likelihood starts, in Hz: for all detectors, or by name.
            progress: Whether a long refinement shows a progress bar. By default it does so on a
                terminal.
        """
        assert self.problem.likelihood is not None
        goal = whole_number(effective_sample_size, "effective_sample_size", 10)
        seed = _recordable(seed)
        random = generator(seed)
        if isinstance(prior, Prior) and self._kind.by_detector:
            prior = whole_prior(prior, self.prior)
        request = RefineRequest(goal, prior, waveform, calibration, calibration_correction)
        self._of_event(calibration=calibration)
        options = self._of_event(minimum_frequency=minimum_frequency, chirp_mass=chirp_mass)
        if self._kind.observes_by_waveform:
            options["waveform"] = waveform
        with one_blas_thread():
            observation = self.problem.observe(data, time, psd, **options)
            likelihood = self.problem.likelihood(observation, request, random)
            # The likelihood has refused any batch but one of a single signal.
            posterior = Posterior(self._network, observation.state.ravel(), [])
            estimate = refine(likelihood, likelihood.proposal(posterior), goal, random, progress)
            samples = likelihood.samples(estimate.draws, random)
            reconstruction = None
            if isinstance(likelihood, Reconstructing):
                reconstruction = likelihood.reconstruction(estimate.draws, samples)
        messages = list(likelihood.warnings)
        if not is_void(messages):
            messages += self._cut_warnings(samples, prior, posterior, observation)
            if self._kind.by_detector and prior is None:
                messages += evidence_warnings(estimate)
        model = {"name": self.name, **self.metadata}
        provenance = {"model": model, "parameters": list(self.parameters), "seed": seed}
        arguments = {"seed": seed, "time": time, "psd": psd, **vars(request), **options}
        provenance["command"] = refine_call(self.name, arguments)
        if observation.truth:
            provenance["truth"] = dict(observation.truth)
        result = Result(
            samples=samples,
            log_bayes_factor=estimate.log_bayes_factor,
            log_bayes_factor_error=estimate.error,
            effective_sample_size=estimate.effective_size,
            efficiency=estimate.efficiency,
            pareto_k=estimate.pareto_k,
            method=estimate.method,
            warnings=messages + convergence_warnings(estimate, goal),
            provenance=provenance | likelihood.provenance() | {"versions": versions()},
            reconstruction=reconstruction,
        )
        announce(result.warnings)
        return result

    def _of_event(self, **options: Any) -> dict[str, Any]:
        """The options that were given. Only a ground-based model takes any of them."""
        given = {name: value for name, value in options.items() if value is not None}
        if given and not self._kind.by_detector:
            raise InputError(
                f"{next(iter(given))} would need a ground-based model, not {self.name}."
            )
        return given

    @functools.cached_property
    def _edges(self) -> PriorEdges:
        return PriorEdges(self.prior)

    def _draws_from(self, posterior: Posterior) -> dict[str, FloatArray]:
        return self._edges.completed(self.parameters, posterior.sample(_EDGE_DRAWS, 0))

    def _cut_warnings(
        self, samples: Parameters, prior: Prior | None, own: Posterior, observation: Observation
    ) -> list[Message]:
        """The warnings that the model's prior, or the user's, cuts these refined samples."""
        if prior is None:
            return self._edges.warnings(samples, observation.warnings)
        messages = left_out(prior, self._draws_from(own))
        messages += PriorEdges(prior).warnings(samples, observation.warnings)
        if messages or observation.snr is None:
            return messages
        snr = np.asarray(observation.snr).item()
        return shortfall(prior, self.prior, samples["log_likelihood"], snr)

    def save(self, path: PathLike) -> None:
        """Write a SavedModel. It replaces an earlier model at `path`, and nothing else.

        After training on several workers, every one may call this, and the chief alone writes.
        """
        if self._writes:
            write = functools.partial(write_module, self._network.module, signatures(self._network))
            write_folder(path, write, self._network.metadata)

    @property
    def roman(self) -> Any:
        """The ROMAN that it was trained on."""
        _require(self.problem, "roman", "roman")
        return self._network.roman

    @_OnlyWith("fitted_strain")
    def plot_fit(
        self, data: Any, path: PathLike | None = None, *, time: float | None = None, psd: Any = None
    ) -> Any:
        """Each detector's whitened data with the best-fitting waveform, as a Matplotlib figure."""
        return fit_plot(cast(Any, self.problem).fitted_strain(data, time, psd), path)

    @property
    def frequencies(self) -> FloatArray:
        """The model's own grid, in Hz."""
        _require(self.problem, TEMPLATES, "frequencies")
        return np.asarray(self._network.roman.frequencies)

    @_OnlyWith(TEMPLATES)
    def project(self, strain: ArrayLike, frequencies: ArrayLike) -> FloatArray:
        """Coefficients (..., d) of complex strain (..., F) in 1/Hz, on any grid over the band."""
        coefficients, messages = self._templates.project(strain, frequencies)
        announce(messages)
        return coefficients

    @_OnlyWith(TEMPLATES)
    def simulate(
        self, n: int, *, seed: int | None = None
    ) -> tuple[FloatArray, dict[str, FloatArray]]:
        """Coefficients (n, d) of signals from the prior in Gaussian noise, and their truths."""
        coefficients, truths = self.problem.simulate(whole_number(n, "n"), _recordable(seed))
        truths.pop("asymmetry", None)
        return coefficients, truths

    @_OnlyWith(TEMPLATES)
    def brute_force(self, data: Any, *, time: float | None = None) -> ExactPosterior:
        """The exact posterior of one signal on a grid, where at most two parameters are free."""
        likelihood = self._templates.template_likelihood(data, time)
        announce(likelihood.warnings)
        return ExactPosterior(likelihood)

    @_OnlyWith(TEMPLATES)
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
        steps = whole_number(steps, "steps", 8)
        chains = whole_number(chains, "chains", 2)
        likelihood = self._templates.template_likelihood(data, time)
        observation = self.problem.observe(likelihood.coefficients, None, None)
        proposal = likelihood.proposal(Posterior(self._network, observation.state, []))
        found = run_chains(likelihood, proposal, method, steps, chains, generator(seed))
        found = replace(found, warnings=likelihood.warnings + observation.warnings + found.warnings)
        announce(found.warnings)
        return found

    @_OnlyWith(TEMPLATES)
    def fisher(self, theta: ArrayLike) -> FloatArray:
        """Fisher matrices (..., P, P) at `theta` (..., P), whose columns are `prior.parameters`."""
        theta = finite_array(theta, "theta")
        if np.isinf(self.prior.flattened().log_prob(theta)).any():
            raise InputError(f"theta lies outside {self.prior}.")
        fisher = self._templates.fisher(self.prior.parameters)
        return fisher(theta.reshape(-1, theta.shape[-1])).reshape(*theta.shape, -1)


def _recordable(seed: int | None) -> int:
    """The user's seed, or a fresh one that a result can record."""
    return int(generator(None).integers(2**31)) if seed is None else whole_number(seed, "seed", 0)
