"""Mixture components that are chains of conditionals.

q(x) = prod_i q(x_i | x_1 ... x_{i-1}), where each factor is a mixture of normals truncated to
[0, 1]. So a component is exactly normalised on the cube however it bends, and is sampled one
coordinate after another.
"""

from collections.abc import Sequence

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.heads.truncated import (
    choose,
    take,
    truncated_log_prob,
    truncated_moments,
    truncated_transport,
)
from tfpercival.networks.layers import dense, silu
from tfpercival.networks.summary import Guide, Hint


class _Conditional(keras.layers.Layer):
    """Corrects a hint: the logits, means and log scales (n, 3 K) of one conditional."""

    def __init__(self, width: int, depth: int, normals: int, random: np.random.Generator) -> None:
        super().__init__()
        self.first = dense(width, random)
        self.hidden = [dense(width, random) for _ in range(depth)]
        self.last = dense(3 * normals, random, 0.05)
        # The normals start side by side, so that they learn different things. The last of three
        # or more starts faint and wide: a likelihood's tails are heavier than its core suggests.
        core = normals - (normals > 2)
        spread = np.linspace(-1, 1, core) * min(core - 1, 4) / 4
        start = np.c_[[0 * spread, spread, 0 * spread - 0.3 * np.ptp(spread)], [-3.0, 0.0, 1.0]]
        self.start = start[:, :normals].ravel().astype(np.float32)
        self.built = True

    def mixture(self, embedding: Tensor, hint: Hint) -> Tensor:
        hidden = silu(self.first(tf.concat([embedding, hint.features], -1)))
        for layer in self.hidden:
            hidden += silu(layer(hidden))
        logits, shift, log_scale = tf.split(self.last(hidden) + self.start, 3, -1)
        scale = hint.scale[:, None]
        scales = scale * tf.exp(tf.clip_by_value(log_scale, -12.0, 12.0))
        return tf.concat([logits, hint.mean[:, None] + scale * shift, scales], -1)


class ChainComponents(keras.layers.Layer):
    """One chain for each mode that the front end found.

    A component's parameters are its first conditional, which needs no coordinate, followed by
    the embedding and the peak from which the later conditionals are computed.
    """

    per_mode = 1

    def __init__(
        self, size: int, guide: Guide, shape: tuple[int, int, int], random: np.random.Generator
    ) -> None:
        """`shape` gives the width and depth of each conditional's network, and its normals."""
        super().__init__()
        object.__setattr__(self, "guide", guide)
        self.size, self.normals = size, shape[2]
        self.conditionals = [_Conditional(*shape, random) for _ in range(size)]
        self.built = True

    def parameters(self, embedding: Tensor, peaks: Tensor) -> Tensor:
        """Parameters (n, C) from an embedding (n, W) and its peak (n, G)."""
        self.sections = (3 * self.normals, embedding.shape[-1], peaks.shape[-1])
        first = self.conditionals[0].mixture(embedding, self.guide.hint(peaks, [], None))
        return tf.concat([first, embedding, peaks], -1)

    def _step(
        self, parameters: Tensor, earlier: Sequence[Tensor], previous: Hint | None
    ) -> tuple[list[Tensor], Hint]:
        mixture, embedding, peaks = tf.split(parameters, list(self.sections), -1)
        hint = self.guide.hint(tf.stop_gradient(peaks), earlier, previous)
        if earlier:
            mixture = self.conditionals[len(earlier)].mixture(embedding, hint)
        return tf.split(mixture, 3, -1), hint

    def log_prob(self, parameters: Tensor, x: Tensor, training: bool) -> Tensor:
        """Log density (n,) at `x` (n, D)."""
        columns, total, hint = tf.unstack(x, self.size, -1), 0.0, None
        for index, column in enumerate(columns):
            (logits, means, scales), hint = self._step(parameters, columns[:index], hint)
            terms = tf.nn.log_softmax(logits) + truncated_log_prob(column[:, None], means, scales)
            total += tf.reduce_logsumexp(terms, -1)
        return total

    def transport(self, parameters: Tensor, uniform: Tensor) -> Tensor:
        """Draws (n, D) from uniform deviates (n, D)."""
        columns: list[Tensor] = []
        hint = None
        for deviate in tf.unstack(uniform, self.size, -1):
            (logits, means, scales), hint = self._step(parameters, columns, hint)
            chosen, rest = choose(tf.nn.softmax(logits), deviate)
            columns.append(truncated_transport(rest, take(means, chosen), take(scales, chosen)))
        return tf.stack(columns, -1)

    def sigma_points(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """Points (n, Q, D) and weights (n, Q): two for every normal of every conditional.

        They lie one standard deviation to each side of its mean, so they give its moments exactly.
        """
        columns: list[Tensor] = []
        weights, fan = tf.ones_like(parameters[:, 0]), 2 * self.normals
        for index in range(self.size):
            hint = None
            parameters = tf.repeat(parameters, fan, axis=0) if index else parameters
            for earlier in range(index + 1):
                (logits, means, scales), hint = self._step(parameters, columns[:earlier], hint)
            mean, deviation = truncated_moments(means, scales)
            points = tf.reshape(tf.concat([mean - deviation, mean + deviation], -1), [-1])
            columns = [*(tf.repeat(column, fan) for column in columns), points]
            weights = tf.reshape(
                weights[:, None] * tf.tile(tf.nn.softmax(logits) / 2, [1, 2]), [-1]
            )
        count = fan**self.size
        return tf.reshape(tf.stack(columns, -1), [-1, count, self.size]), tf.reshape(
            weights, [-1, count]
        )
