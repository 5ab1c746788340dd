"""Runs an exported network on NumPy arrays of any size, in bounded memory."""

import itertools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor

# Rows in one call. Fewer cost more in overhead, and more fall out of the cache.
_ROWS = 4096
# From this many rows on, XLA repays the seconds that it takes to compile.
_WORTH_COMPILING = 16384
# XLA keeps little more than one core busy with a piece. Each further thread costs a piece's memory.
_THREADS = 4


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
        function = self._function(name, compile)
        results: list[np.ndarray] = []

        def fill(start: int) -> None:
            part = rows[start : start + piece]
            found = [_view(v) for v in function(_padded(part, piece) if compile else part)]
            if not start:
                results.extend(np.empty((len(rows), *v.shape[1:]), v.dtype) for v in found)
            for result, values in zip(results, found, strict=True):
                result[start : start + piece] = values[: len(part)]

        _run(fill, range(0, len(rows), piece), compile)
        return results

    def _by_point(
        self, name: str, state: np.ndarray, points: FloatArray, *shape: int
    ) -> FloatArray:
        """Apply a function of states (n, S) and points (k, n, D) block by block."""
        count, signals = points.shape[:2]
        compile = count * signals >= _WORTH_COMPILING * (1 if count == 1 else 16)
        # Block shapes are powers of 16 along k, so that few are ever compiled.
        down = min(_ROWS, 16 ** int(np.log2(count) // 4)) if compile else min(count, 4 * _ROWS)
        across = max(1, (_ROWS if compile else 4 * _ROWS) // down)
        compile &= signals >= across
        function, result = self._function(name, compile), np.empty((count, signals, *shape))

        def fill(corner: tuple[int, int]) -> None:
            left, top = corner
            own, window = state[left : left + across], np.s_[top : top + down, left : left + across]
            block = points[window]
            padded = (
                (_padded(own, across), _padded(block, down, across)) if compile else (own, block)
            )
            result[window] = _view(function(*padded))[: len(block), : len(own)]

        _run(fill, itertools.product(range(0, signals, across), range(0, count, down)), compile)
        return result

    def condition(
        self, data: FloatArray, *, compile: bool = False
    ) -> tuple[np.ndarray, FloatArray]:
        """The state (n, S) of each posterior, and the statistics (n, C) behind its warnings."""
        piece = int(np.clip(2**20 // data[0].size, 1, _ROWS // 4))
        state, checks = self._by_signal(
            "condition", data, piece, compile or len(data) >= _WORTH_COMPILING
        )
        return state, checks.astype(float)

    def density(self, state: np.ndarray, theta: FloatArray) -> FloatArray:
        """Log densities (k, n) at `theta` (k, n, D)."""
        return self._by_point("density", state, theta)

    def transport(self, state: np.ndarray, uniform: FloatArray) -> FloatArray:
        """Draws (k, n, D) from uniform deviates (k, n, D + 1)."""
        return self._by_point("transport", state, uniform, uniform.shape[-1] - 1)

    def moments(self, state: np.ndarray) -> list[FloatArray]:
        """The means (n, D) and covariances (n, D, D)."""
        return self._by_signal("moments", state, self._moment_piece, compile=False)


def _run(job: Callable[[Any], None], pieces: Iterable[Any], compiled: bool) -> None:
    """Do the first piece, which compiles, and then the rest: side by side if they are compiled."""
    first, *rest = pieces
    job(first)
    if compiled:
        with ThreadPoolExecutor(min(os.cpu_count() or 1, _THREADS)) as pool:
            list(pool.map(job, rest))
    else:
        for piece in rest:
            job(piece)


def _view(tensor: Tensor) -> np.ndarray:
    """A tensor's values, without the copy that `numpy()` makes on the host."""
    return np.asarray(memoryview(tensor)) if "CPU" in tensor.backing_device else tensor.numpy()


def _padded(array: np.ndarray, *lengths: int) -> np.ndarray:
    """Repeat the last entries of the leading axes until they have these lengths."""
    if array.shape[: len(lengths)] == lengths:
        return array
    widths = [(0, length - size) for length, size in zip(lengths, array.shape, strict=False)]
    return np.pad(array, widths + [(0, 0)] * (array.ndim - len(lengths)), "edge")
