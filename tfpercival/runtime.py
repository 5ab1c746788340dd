"""Runs an exported network on NumPy arrays of any size, in bounded memory."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from tfpercival.arrays import FloatArray

# Rows in one call. Fewer cost more in overhead, and more fall out of the cache.
_ROWS = 4096
# From this many rows on, XLA repays the seconds that it takes to compile.
_WORTH_COMPILING = 16384


class Runtime:
    """Calls the functions of a module that `export` made or a SavedModel restored.

    The functions are traced once, for any batch size. Large jobs run under XLA in pieces of one
    fixed shape. Only a job's size decides that, so a call always gives the same numbers.

    Args:
        cheap_moments: Whether the moments of a signal take tens of points, and not thousands.
    """

    def __init__(self, module: Any, cheap_moments: bool) -> None:
        self.module, self._moment_piece = module, 1024 if cheap_moments else 8
        self._compiled: dict[str, Any] = {}

    def _function(self, name: str, compile: bool) -> Callable[..., Any]:
        plain = getattr(self.module, name)
        if compile and name not in self._compiled:
            self._compiled[name] = tf.function(plain, jit_compile=True, autograph=False)
        return self._compiled[name] if compile else plain

    def _by_signal(
        self, name: str, rows: np.ndarray, piece: int, compile: bool
    ) -> list[np.ndarray]:
        function, parts = self._function(name, compile), []
        for start in range(0, len(rows), piece):
            part = rows[start : start + piece]
            results = function(_padded(part, piece) if compile else part)
            parts.append([result.numpy()[: len(part)] for result in results])
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def _by_point(self, name: str, state: np.ndarray, points: FloatArray) -> FloatArray:
        """Apply a function of states (n, S) and points (k, n, D) block by block."""
        count, signals = points.shape[:2]
        compile = count * signals >= _WORTH_COMPILING * (1 if count == 1 else 16)
        # Block shapes are powers of 16 along k, so that few are ever compiled.
        down = min(_ROWS, 16 ** int(np.log2(count) // 4)) if compile else min(count, 4 * _ROWS)
        across = max(1, (_ROWS if compile else 4 * _ROWS) // down)
        compile &= signals >= across
        function, result = self._function(name, compile), None
        for left in range(0, signals, across):
            own = state[left : left + across]
            tensor = tf.constant(_padded(own, across) if compile else own)
            for top in range(0, count, down):
                block = points[top : top + down, left : left + across]
                found = function(tensor, _padded(block, down, across) if compile else block).numpy()
                if result is None:
                    result = np.empty((count, signals, *found.shape[2:]))
                result[top : top + down, left : left + across] = found[: len(block), : len(own)]
        assert result is not None
        return result

    def condition(
        self, data: FloatArray, *, compile: bool = False
    ) -> tuple[np.ndarray, FloatArray]:
        """The state (n, S) of each posterior, and the statistics (n, C) behind its warnings."""
        piece = int(np.clip(2**20 // data[0].size, 1, _ROWS // 2))
        state, checks = self._by_signal(
            "condition", data, piece, compile or len(data) >= _WORTH_COMPILING
        )
        return state, checks.astype(float)

    def density(self, state: np.ndarray, theta: FloatArray) -> FloatArray:
        """Log densities (k, n) at `theta` (k, n, D)."""
        return self._by_point("density", state, theta)

    def transport(self, state: np.ndarray, uniform: FloatArray) -> FloatArray:
        """Draws (k, n, D) from uniform deviates (k, n, D + 1)."""
        return self._by_point("transport", state, uniform)

    def moments(self, state: np.ndarray) -> list[FloatArray]:
        """The means (n, D) and covariances (n, D, D)."""
        return self._by_signal("moments", state, self._moment_piece, compile=False)


def _padded(array: np.ndarray, *lengths: int) -> np.ndarray:
    """Repeat the last entries of the leading axes until they have these lengths."""
    if array.shape[: len(lengths)] == lengths:
        return array
    widths = [(0, length - size) for length, size in zip(lengths, array.shape, strict=False)]
    return np.pad(array, widths + [(0, 0)] * (array.ndim - len(lengths)), "edge")
