"""A chain of conditionals whose networks form one stack, for posteriors of many coordinates.

As in `chain.py`, each factor q(x_i | x_1 ... x_{i-1}) is a mixture of truncated normals. Here one
hidden state passes through a block of layers for each coordinate in turn, so a later factor builds
on all that the earlier ones worked out. A periodic coordinate's normals wrap around its circle.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.heads.truncated import TruncatedMixture, take
from tfpercival.networks.layers import BuiltLayer, bounded_exp, dense, silu, unit_scale
from tfpercival.networks.summary import Approximation, Conditional

_TURN = 2 * np.pi


class _Factor(NamedTuple):
    """One factor of the chain.

    Attributes:
        turns: How far (n, J) each normal is moved around the circle, if the coordinate is periodic.
    """

    normals: TruncatedMixture
    turns: Tensor | None = None

    def log_prob(self, x: Tensor) -> Tensor:
        place = x[:, None] if self.turns is None else (x[:, None] - self.turns) % 1
        return self.normals.log_prob(place)

    def transport(self, deviate: Tensor) -> Tensor:
        x, chosen = self.normals.transport(deviate)
        return x if self.turns is None else (x + take(self.turns, chosen)) % 1


class _Block(BuiltLayer):
    """The layers of one coordinate: a gated residual step, and the factor that follows from it."""

    def __init__(
        self, width: int, normals: int, is_periodic: bool, random: np.random.Generator, stored: str
    ) -> None:
        super().__init__()
        self.is_periodic = is_periodic
        # With a bias, TensorFlow 2.22 fuses this layer and its sum into an operation that it lacks.
        self.intake = dense(width, random, 0.5, use_bias=False, stored=stored)
        self.expand = dense(width, random, stored=stored)
        self.contract = dense(width, random, 0.5, stored=stored)
        self.last = dense((4 if is_periodic else 3) * normals, random, 0.05)
        # The normals start side by side, so that they learn different things.
        self._places = np.linspace(-1, 1, normals, dtype=np.float32) * (normals > 1)

    def advance(self, hidden: Tensor, features: Tensor) -> Tensor:
        hidden += self.intake(features)
        gate, value = tf.split(self.expand(unit_scale(hidden)), 2, -1)
        return hidden + self.contract(silu(gate) * value)

    def factor(self, hidden: Tensor, approximate: Conditional) -> _Factor:
        outputs = self.last(unit_scale(hidden))
        if self.is_periodic:
            return self._on_circle(outputs, approximate.mean[:, None])
        logits, shifts, log_scales = tf.split(outputs, 3, -1)
        scale = approximate.scale[:, None]
        # Precession can move a posterior by many of the approximation's deviations.
        means = approximate.mean[:, None] + scale * tf.sinh(shifts + self._places)
        return _Factor(TruncatedMixture(logits, means, scale * bounded_exp(log_scales)))

    def _on_circle(self, outputs: Tensor, centre: Tensor) -> _Factor:
        """Each normal points along a vector, and narrows as that grows.

        No angle varies smoothly all the way around a circle, but a vector does.
        """
        logits, along, across, shifts = tf.split(outputs, 4, -1)
        along += np.cos(0.8 * np.pi * self._places)
        across += np.sin(0.8 * np.pi * self._places)
        length = tf.sqrt(along**2 + across**2 + 1e-4)
        scales = tf.math.rsqrt(length + length**2) / _TURN
        turns = centre + (tf.atan2(across, along) + shifts) / _TURN
        return _Factor(TruncatedMixture(logits, 0.5 + 0 * scales, scales), turns)


class StackedChain(BuiltLayer):
    """One chain over `size` coordinates. Its state is the embedding, followed by the peak.

    Args:
        periodic: The coordinates whose two ends are one point.
        width: That of the embedding.
        normals: J.
        stored: The type of the hidden layers' weights.
    """

    per_peak = 1

    def __init__(
        self,
        size: int,
        periodic: Collection[int],
        approximation: Approximation,
        width: int,
        normals: int,
        random: np.random.Generator,
        stored: str = "float32",
    ) -> None:
        super().__init__()
        self.approximation = approximation
        self.size = size
        self.width = width
        self.blocks = [_Block(width, normals, i in periodic, random, stored) for i in range(size)]
        # Each has thousands of operations, which a SavedModel then holds once, under short names.
        self._traced_log_prob = tf.function(self._log_prob, autograph=False)
        self._traced_transport = tf.function(self._transport, autograph=False)

    def state(self, embedding: Tensor, peaks: Tensor) -> Tensor:
        return tf.concat([embedding, peaks], -1)

    def log_prob(self, state: Tensor, x: Tensor, for_loss: bool) -> Tensor:
        """Log density (n,) at `x` (n, D)."""
        return self._log_prob(state, x) if for_loss else self._traced_log_prob(state, x)

    def transport(self, state: Tensor, uniform: Tensor) -> Tensor:
        """Draws (n, D) from uniform deviates (n, D)."""
        return self._traced_transport(state, uniform)

    def _log_prob(self, state: Tensor, x: Tensor) -> Tensor:
        columns = tf.unstack(x, self.size, -1)
        factors, _ = self._walk(state, lambda index, factor: columns[index])
        return tf.add_n([f.log_prob(column) for f, column in zip(factors, columns, strict=True)])

    def _transport(self, state: Tensor, uniform: Tensor) -> Tensor:
        deviates = tf.unstack(uniform, self.size, -1)
        _, columns = self._walk(state, lambda index, factor: factor.transport(deviates[index]))
        return tf.stack(columns, -1)

    def _walk(
        self, state: Tensor, coordinate: Callable[[int, _Factor], Tensor]
    ) -> tuple[Sequence[_Factor], Sequence[Tensor]]:
        """Each factor, and the value (n,) that `coordinate` gave it."""
        hidden, peaks = tf.split(state, [self.width, -1], -1)
        peaks = tf.stop_gradient(peaks)
        factors: list[_Factor] = []
        columns: list[Tensor] = []
        approximate = None
        for index, block in enumerate(self.blocks):
            approximate = self.approximation.conditional(peaks, columns, approximate)
            hidden = block.advance(hidden, approximate.features)
            factors.append(block.factor(hidden, approximate))
            columns.append(coordinate(index, factors[-1]))
        return factors, columns
