"""Mixture components that are chains of conditionals.

    q(x) = prod_i q(x_i | x_1 ... x_{i-1})

Each factor is a mixture of J normals truncated to [0, 1]. So a component is exactly normalised on
the cube however it bends, and is sampled one coordinate after another.
"""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.heads.truncated import TruncatedMixture, TruncatedNormal
from tfpercival.networks.layers import BuiltLayer, bounded_exp, dense, silu
from tfpercival.networks.summary import Approximation, Conditional


class _Correction(BuiltLayer):
    """The network that turns one coordinate's approximate `Conditional` into its factor."""

    def __init__(self, width: int, normals: int, random: np.random.Generator) -> None:
        super().__init__()
        self.first = dense(width, random)
        self.hidden = dense(width, random)
        self.last = dense(3 * normals, random, 0.05)
        # The normals start side by side, so that they learn different things. The last of three
        # or more starts faint and wide: a likelihood's tails are heavier than its core suggests.
        core = normals - (normals > 2)
        shifts = np.linspace(-1, 1, core) * min(core - 1, 4) / 4
        logits = np.r_[np.zeros(core), -3.0]
        log_scales = np.r_[np.full(core, -0.3 * np.ptp(shifts)), 1.0]
        start = np.array([logits, np.r_[shifts, 0.0], log_scales])
        self.start = start[:, :normals].ravel().astype(np.float32)

    def normals(self, embedding: Tensor, approximate: Conditional) -> TruncatedMixture:
        hidden = silu(self.first(tf.concat([embedding, approximate.features], -1)))
        hidden += silu(self.hidden(hidden))
        logits, shifts, log_scales = tf.split(self.last(hidden) + self.start, 3, -1)
        scale = approximate.scale[:, None]
        scales = scale * bounded_exp(log_scales)
        return TruncatedMixture(logits, approximate.mean[:, None] + scale * shifts, scales)


class ChainComponents(BuiltLayer):
    """One chain over `size` coordinates for each peak that the front end found.

    A component's state is its first factor, which needs no coordinate, followed by the embedding
    and the peak from which the later factors are computed.

    Args:
        width: Units in each factor's network.
        normals: J.
    """

    per_peak = 1

    def __init__(
        self,
        size: int,
        approximation: Approximation,
        width: int,
        normals: int,
        random: np.random.Generator,
    ) -> None:
        super().__init__()
        self.approximation = approximation
        self.size = size
        self.normals = normals
        self.corrections = [_Correction(width, normals, random) for _ in range(size)]

    def state(self, embedding: Tensor, peaks: Tensor) -> Tensor:
        """The state (n, C) from an embedding (n, W) and its peak (n, G). This fixes W and G."""
        self.sections = (3 * self.normals, embedding.shape[-1], peaks.shape[-1])
        approximate = self.approximation.conditional(peaks, [], None)
        first = self.corrections[0].normals(embedding, approximate)
        return tf.concat([*first, embedding, peaks], -1)

    def _factor(
        self, state: Tensor, earlier: Sequence[Tensor], previous: Conditional | None
    ) -> tuple[TruncatedMixture, Conditional]:
        """The factor that follows the `earlier` coordinates, and the approximation behind it."""
        first, embedding, peaks = tf.split(state, list(self.sections), -1)
        approximate = self.approximation.conditional(tf.stop_gradient(peaks), earlier, previous)
        if not earlier:
            return TruncatedMixture(*tf.split(first, 3, -1)), approximate
        return self.corrections[len(earlier)].normals(embedding, approximate), approximate

    def log_prob(self, state: Tensor, x: Tensor, for_loss: bool) -> Tensor:
        """Log density (n,) at `x` (n, D)."""
        columns = tf.unstack(x, self.size, -1)
        total = 0.0
        approximate = None
        for index, column in enumerate(columns):
            factor, approximate = self._factor(state, columns[:index], approximate)
            total += factor.log_prob(column[:, None])
        return total

    def transport(self, state: Tensor, uniform: Tensor) -> Tensor:
        """Draws (n, D) from uniform deviates (n, D)."""
        columns: list[Tensor] = []
        approximate = None
        for deviate in tf.unstack(uniform, self.size, -1):
            factor, approximate = self._factor(state, columns, approximate)
            column, _ = factor.transport(deviate)
            columns.append(column)
        return tf.stack(columns, -1)

    def sigma_points(self, state: Tensor) -> tuple[Tensor, Tensor]:
        """Points (n, Q, D) and weights (n, Q): two for every normal of every factor, so (2 J)^D.

        They lie one standard deviation to each side of its mean, so they give its moments exactly.
        """
        columns: list[Tensor] = []
        weights = tf.ones_like(state[:, 0])
        fan = 2 * self.normals
        for index in range(self.size):
            approximate = None
            state = tf.repeat(state, fan, axis=0) if index else state
            for earlier in range(index + 1):
                factor, approximate = self._factor(state, columns[:earlier], approximate)
            mean, deviation = TruncatedNormal(factor.means, factor.scales).moments()
            points = tf.reshape(tf.concat([mean - deviation, mean + deviation], -1), [-1])
            columns = [*(tf.repeat(column, fan) for column in columns), points]
            shares = tf.tile(tf.nn.softmax(factor.logits) / 2, [1, 2])
            weights = tf.reshape(weights[:, None] * shares, [-1])
        count = fan**self.size
        x = tf.reshape(tf.stack(columns, -1), [-1, count, self.size])
        return x, tf.reshape(weights, [-1, count])
