"""A trained model. All that differs between kinds of source is left to a `Problem`."""

import contextlib
import copy
import functools
from collections.abc import Callable
from typing import Any

from tfpercival.api.posterior import Posterior
from tfpercival.api.serving import signatures
from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.parallel import one_blas_thread
from tfpercival.core.warnings import announce, is_void
from tfpercival.data.files import PathLike
from tfpercival.data.stored.model_folders import write_folder
from tfpercival.data.stored.savedmodel import write_module
from tfpercival.diagnostics.edges import PriorEdges
from tfpercival.problem import Problem

# The network's posterior is tested against the prior's edges with this many draws.
_EDGE_DRAWS = 400


class Model:
    """A network that gives posteriors. `fit` and `load` make one.

    One that was trained on a simulator has only these methods. Any other is a `SignalModel`.

    Attributes:
        name: The shipped name or the folder that it was loaded from, if any.
        prior: The prior that it was trained on.
        parameters: The D names whose posterior it gives, in column order.
    """

    def __init__(self, problem: Problem, writes: bool = True) -> None:
        self.problem = problem
        self._network = problem.network
        self._writes = writes
        self.name = self._network.name
        self.prior = self._network.prior
        self.parameters = self._network.parameters

    def __repr__(self) -> str:
        return f"Model({self.prior}, parameters={self.parameters})"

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
        if waveform is not False and "waveform" not in self.problem.options:
            raise InputError(f"With {self.name}, only refine takes a waveform.")
        options = self._taken(chirp_mass=chirp_mass, waveform=waveform or None)
        # A search of strain makes small products, and BLAS's idle threads would slow them.
        with one_blas_thread() if self.problem.options else contextlib.nullcontext():
            observation = self.problem.observe(data, time, psd, **options)
        posterior = Posterior(
            self._network, observation.state, observation.warnings, observation.truth
        )
        if observation.state.ndim == 1 and not is_void(posterior.warnings):
            draws = self._draws_from(posterior)
            posterior.warnings += self._edges.warnings(draws, posterior.warnings)
        announce(posterior.warnings)
        return posterior

    def _taken(self, **options: Any) -> dict[str, Any]:
        """The options that were given, which the problem must take."""
        given = {name: value for name, value in options.items() if value is not None}
        for name in given.keys() - self.problem.options:
            raise InputError(f"{name} would need a ground-based model, not {self.name}.")
        return given

    @functools.cached_property
    def _edges(self) -> PriorEdges:
        return PriorEdges(self.prior)

    def _draws_from(self, posterior: Posterior) -> dict[str, FloatArray]:
        return self._edges.completed(self.parameters, posterior.sample(_EDGE_DRAWS, 0))

    def save(self, path: PathLike) -> None:
        """Write a SavedModel. It replaces an earlier model at `path`, and nothing else.

        After training on several workers, every one may call this, and the chief alone writes.
        """
        if self._writes:
            write = functools.partial(write_module, self._network.module, signatures(self._network))
            write_folder(path, write, self._network.metadata)
