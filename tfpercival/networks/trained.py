"""A trained network with its metadata: all that a model stores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tfpercival.core.arrays import FloatArray, finite_array
from tfpercival.core.errors import InputError
from tfpercival.networks.runtime import Prediction, Runtime
from tfpercival.networks.statistics import BestPeak
from tfpercival.priors.prior import Prior
from tfpercival.waveforms.roman.network import StoredNetwork
from tfpercival.waveforms.roman.storage import roman_from


class TrainedNetwork:
    """An exported module, and what it was trained on.

    Args:
        name: What messages call it.
        roman: The ROMAN that the module holds, if the caller has it already.

    Attributes:
        parameters: The D names whose posterior it gives, in column order.
    """

    def __init__(
        self,
        module: Any,
        metadata: Mapping[str, Any],
        name: str = "the model",
        roman: StoredNetwork | None = None,
    ) -> None:
        self.module = module
        self.metadata = dict(metadata)
        self.name = name
        self.prior = Prior(**metadata["prior"])
        self.parameters: tuple[str, ...] = tuple(metadata["parameters"])
        is_short_chain = metadata["head"].get("family") == "chain" and len(self.parameters) <= 2
        self.runtime = Runtime(module, cheap_moments=is_short_chain)
        self._data_shape = tuple(metadata["data_shape"])
        self._roman = roman

    @property
    def roman(self) -> Any:
        """The ROMAN that it was trained on, or `None`."""
        if self._roman is None and "roman" in self.metadata:
            arrays = {name: variable.numpy() for name, variable in self.module.roman.items()}
            self._roman = roman_from(arrays, self.metadata["roman"])
        return self._roman

    def checked(self, data: ArrayLike, name: str) -> FloatArray:
        """A user's array, which messages call `name`, as inputs (*batch, ...) of this network."""
        array = finite_array(data, name)
        trailing = array.shape[max(array.ndim - len(self._data_shape), 0) :]
        if trailing != self._data_shape or array.size == 0:
            expected = ", ".join(map(str, self._data_shape))
            raise InputError(
                f"{name} must have shape (..., {expected}) for {self.name}, not {array.shape}."
            )
        return array

    def predict(self, inputs: FloatArray) -> Prediction:
        """The state (*batch, S), and statistics (n, C) with a row for each signal of the batch."""
        state, statistics = self.runtime.predict(inputs.reshape(-1, *self._data_shape))
        if not np.isfinite(state.sum()):
            raise InputError(
                f"The data lie so far from what {self.name} was trained on that it overflows. "
                "Check their units."
            )
        batch_shape = inputs.shape[: inputs.ndim - len(self._data_shape)]
        return Prediction(state.reshape(*batch_shape, -1), statistics)

    def find_peaks(self, inputs: Sequence[FloatArray]) -> list[BestPeak]:
        """The best peak of each of these inputs."""
        return [BestPeak.unpack(row) for row in self.runtime.predict(np.array(inputs)).statistics]
