"""Parameters travel by name, as arrays of shape (n,)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tfpercival.core.arrays import FloatArray

Parameters: TypeAlias = Mapping[str, FloatArray]
# Among the truths of examples that do not follow the prior, this names their log weight.
LOG_WEIGHT = "log_weight"


def rows_of(parameters: Parameters, rows: Any) -> dict[str, FloatArray]:
    """The sources that a slice, a mask or indices pick."""
    return {name: values[rows] for name, values in parameters.items()}


def joined(parts: Iterable[Parameters]) -> dict[str, FloatArray]:
    """The sources of each part, one after another."""
    each = list(parts)
    return {name: np.concatenate([part[name] for part in each]) for name in each[0]}


class Examples(NamedTuple):
    """Simulated network inputs (n, ...), and the true parameters of each."""

    inputs: FloatArray
    truths: dict[str, FloatArray]

    def take(self, rows: Any) -> "Examples":
        """The examples that a slice, a mask or indices pick."""
        return Examples(self.inputs[rows], rows_of(self.truths, rows))

    def theta(self, names: Sequence[str]) -> FloatArray:
        """The truths as rows (n, D), with a column for each name."""
        return np.stack([self.truths[name] for name in names], -1)
