"""A trained model: what every kind can do."""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tfpercival.api.posterior import Posterior
from tfpercival.api.serving import signatures
from tfpercival.core.arrays import FloatArray, finite_array, generator, whole_number
from tfpercival.core.errors import InputError
from tfpercival.core.series import Series
from tfpercival.io.files import PathLike
from tfpercival.io.model_folders import versions, write_folder
from tfpercival.io.savedmodel import write_module
from tfpercival.networks.runtime import Runtime
from tfpercival.priors.prior import Prior
from tfpercival.problems.channel.checks import announce, simulator_doubts


class Model:
    """A network that gives posteriors. `fit` and `load` make one.

    Attributes:
        name: The shipped name or the folder that it was loaded from, if any.
        prior: The prior that it was trained on.
        parameters: The D names whose posterior it gives, in column order.
    """

    def __init__(self, module: Any, metadata: Mapping[str, Any], name: str = "the model") -> None:
        cheap = metadata["head"].get("family") == "chain" and len(metadata["parameters"]) <= 2
        self._runtime, self._metadata, self.name = Runtime(module, cheap), dict(metadata), name
        self._writes = True
        self.prior = Prior(**metadata["prior"])
        self.parameters: tuple[str, ...] = tuple(metadata["parameters"])

    def __repr__(self) -> str:
        return f"Model({self.prior}, parameters={self.parameters})"

    @property
    def metadata(self) -> dict[str, Any]:
        """The prior, physics, training settings, seed, library versions and measured accuracy."""
        return copy.deepcopy(self._metadata)

    def posterior(self, data: Any, *, time: float | None = None, psd: Any = None) -> Posterior:
        """The posterior of one signal, or of a batch.

        Args:
            data: What `read` returns, coefficients (..., d), or a simulator's data. For a
                ground-based model, the strain of each detector.
            time: The coalescence time, for a time series.
            psd: For a ground-based model, noise curves to use in place of estimates.
        """
        inputs, messages = self._inputs(data, time, psd)
        posterior = self._condition(inputs, messages)
        announce(posterior.warnings)
        return posterior

    def _inputs(self, data: Any, time: float | None, psd: Any) -> tuple[FloatArray, list[str]]:
        """What the network reads, and any warnings that arose in making it."""
        if isinstance(data, Series) or time is not None or psd is not None:
            raise InputError(
                f"{self.name} was trained on a simulator: give it an array like the simulator's, "
                "and no time or psd."
            )
        return self._checked(data, "The data"), []

    def _checked(self, data: ArrayLike, name: str) -> FloatArray:
        array, shape = finite_array(data, name), tuple(self._metadata["data_shape"])
        if array.shape[max(array.ndim - len(shape), 0) :] != shape or array.size == 0:
            expected = ", ".join(map(str, shape))
            raise InputError(
                f"{name} must have shape (..., {expected}) for {self.name}, not {array.shape}."
            )
        return array

    def _condition(self, inputs: FloatArray, messages: list[str]) -> Posterior:
        shape = tuple(self._metadata["data_shape"])
        rows = inputs.reshape(-1, *shape)
        state, checks = self._runtime.condition(rows)
        if not np.isfinite(state.sum()):
            raise InputError(
                f"The data lie so far from what {self.name} was trained on that it overflows. "
                "Check their units."
            )
        state = state.reshape(*inputs.shape[: inputs.ndim - len(shape)], -1)
        return Posterior(
            self._runtime, state, self.parameters, messages + self._doubts(rows, checks)
        )

    def _doubts(self, inputs: FloatArray, checks: FloatArray) -> list[str]:
        return simulator_doubts(checks, self._metadata["limits"])

    def _roman_arrays(self) -> dict[str, np.ndarray]:
        return {name: variable.numpy() for name, variable in self._runtime.module.roman.items()}

    def _prepare(self) -> None:
        """Do any work that should not delay the first posterior."""

    @staticmethod
    def _recordable(seed: int | None) -> int:
        """The user's seed, or a fresh one that a result can record."""
        return (
            int(generator(None).integers(2**31)) if seed is None else whole_number(seed, "seed", 0)
        )

    def _provenance(self, data: dict[str, Any], prior: Prior, seed: int) -> dict[str, Any]:
        return {
            "model": {"name": self.name, **self.metadata}, "parameters": list(self.parameters),
            "data": data, "prior": prior.to_json(), "seed": seed, "versions": versions(),
        }  # fmt: skip

    def save(self, path: PathLike) -> None:
        """Write a SavedModel. It replaces an earlier model at `path`, and nothing else.

        After training on several workers, every one may call this, and the chief alone writes.
        """
        if not self._writes:
            return
        module = self._runtime.module
        write_folder(
            path, lambda folder: write_module(module, self._serving, folder), self._metadata
        )

    @functools.cached_property
    def _serving(self) -> Mapping[str, Any]:
        module = self._runtime.module
        return module.signatures if hasattr(module, "signatures") else self._new_signatures()

    def _new_signatures(self) -> dict[str, Any]:
        return signatures(self._runtime.module)

    def _unsupported(self, what: str) -> InputError:
        return InputError(
            f"{self.name} was trained on a simulator and has no waveform or likelihood, so it has "
            f"no {what}."
        )

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name in ("simulate", "project", "refine", "mcmc", "fisher", "brute_force"):

            def refuse(*args: Any, **options: Any) -> None:
                raise self._unsupported(name)

            return refuse
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
