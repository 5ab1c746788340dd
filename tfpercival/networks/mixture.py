"""The mixture head: components for each mode, and the uniform distribution as the last one."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from tfpercival.arrays import Tensor
from tfpercival.networks.chain import ChainComponents
from tfpercival.networks.gaussian import GaussianComponents
from tfpercival.networks.layers import dense
from tfpercival.networks.summary import Summary
from tfpercival.networks.truncated import choose

# The uniform component gives a missed mode a finite loss. Its least weight is far too small to
# widen even the narrowest posterior.
_LEAST_LOG_WEIGHT = -23.0
_FIRST_LOG_WEIGHT = -5.0

Components = ChainComponents | GaussianComponents


class _ComponentDistribution(tfp.distributions.Distribution):
    """The components (n, K + 1) as TFP sees them."""

    def __init__(self, family: Components, weights: Tensor, training: bool) -> None:
        self._family, self._weights, self._training = family, weights, training
        super().__init__(
            tf.float32, tfp.distributions.NOT_REPARAMETERIZED, False, True, name="Components"
        )

    def _event_shape(self) -> tf.TensorShape:
        return tf.TensorShape([self._family.size])

    def _batch_shape(self) -> tf.TensorShape:
        return self._weights.shape[:-1]

    def _batch_shape_tensor(self) -> Tensor:
        return tf.shape(self._weights)[:-1]

    def _log_prob(self, x: Tensor) -> Tensor:
        """`x` has shape (k, n, 1, D)."""
        weights, size = self._weights[:, :-1], self._family.size
        shape = [tf.shape(x)[0], tf.shape(weights)[0], weights.shape[1]]
        flat = tf.reshape(
            tf.broadcast_to(weights, [*shape, weights.shape[2]]), [-1, weights.shape[2]]
        )
        points = tf.reshape(tf.broadcast_to(x, [*shape, size]), [-1, size])
        own = tf.reshape(self._family.log_prob(flat, points, self._training), shape)
        return tf.concat([own, tf.zeros_like(own[..., :1])], -1)


class MixtureHead(keras.layers.Layer):
    """Turns a summary into the parameters of a `tfp.layers.MixtureSameFamily`.

    Args:
        family: The components.
        escape: Whether the uniform component may learn a weight. The paper's head has none.
    """

    def __init__(self, family: Components, escape: bool, random: np.random.Generator) -> None:
        super().__init__()
        self.family, self.size, self.escape = family, family.size, escape
        self.logits = dense(family.per_mode + 1, random, 0.05)
        self.built = True

    def parameters(self, summary: Summary) -> Tensor:
        """The logits of the K + 1 components, then the parameters of each: shape (n, S)."""
        _, modes, width = summary.embedding.shape
        self.count = count = modes * self.family.per_mode
        embedding = tf.reshape(summary.embedding, [-1, width])
        peaks = tf.reshape(summary.peaks, [tf.shape(embedding)[0], summary.peaks.shape[-1]])
        own = self.family.parameters(embedding, peaks)
        raw = tf.reshape(self.logits(embedding), [-1, modes, self.logits.units])
        logits = tf.reshape(raw[..., 1:] + summary.log_evidence[..., None], [-1, count])
        total = tf.reduce_logsumexp(logits, -1, keepdims=True)
        uniform = raw[:, 0, :1] + _FIRST_LOG_WEIGHT - total if self.escape else 0 * total - 99
        logits = tf.concat([logits - total, tf.maximum(uniform, _LEAST_LOG_WEIGHT)], -1)
        flat = tf.reshape(own, [-1, count * own.shape[-1]])
        return tf.concat([logits, flat, tf.zeros_like(flat[:, : own.shape[-1]])], -1)

    def unpack(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """Log weights (n, K + 1) and the parameters (n, K, C) of all but the uniform component."""
        count = self.count + 1
        own = tf.reshape(parameters[:, count:], [-1, count, parameters.shape[-1] // count - 1])
        return tf.nn.log_softmax(parameters[:, :count]), own[:, :-1]

    def distribution(self, parameters: Tensor, training: bool) -> Any:
        """The TFP distribution. The layer is a Keras 2 layer, so it is called on real tensors."""
        count = self.count + 1
        shape = [None, count, parameters.shape[-1] // count - 1]
        layer = tfp.layers.MixtureSameFamily(
            count,
            lambda own: _ComponentDistribution(self.family, tf.ensure_shape(own, shape), training),
            convert_to_tensor_fn=lambda mixture: mixture.mixture_distribution.logits,
            name="mixture",
            dtype="float32",
        )
        return layer(parameters)

    def log_prob(self, parameters: Tensor, x: Tensor, training: bool = False) -> Tensor:
        """Log density (k, n) at `x` (k, n, D)."""
        return self.distribution(parameters, training).log_prob(x)

    def squared_norm(self, parameters: Tensor) -> Tensor:
        """The integral (n,) of the squared density, for Gaussian components."""
        log_weights, own = self.unpack(parameters)
        pairs = log_weights[:, :-1, None] + log_weights[:, None, :-1]
        return tf.reduce_sum(tf.exp(pairs + self.family.log_overlaps(own)), [1, 2])

    def transport(self, parameters: Tensor, uniform: Tensor) -> Tensor:
        """Draws (k, n, D) from uniform deviates (k, n, D + 1)."""
        log_weights, own = self.unpack(parameters)
        chosen, _ = choose(tf.exp(log_weights), uniform[..., -1])
        rows = tf.minimum(chosen, self.count - 1) + self.count * tf.range(tf.shape(own)[0])
        picked = tf.gather(tf.reshape(own, [-1, own.shape[-1]]), tf.reshape(rows, [-1]))
        deviates = uniform[..., :-1]
        x = self.family.transport(picked, tf.reshape(deviates, [-1, self.size]))
        x = tf.cast(tf.reshape(x, tf.shape(deviates)), tf.float64)
        return tf.where((chosen == self.count)[..., None], deviates, x)

    def quadrature(self, parameters: Tensor, nodes: Tensor) -> tuple[Tensor, Tensor]:
        """Points (n, Q, D) and weights (n, Q), from nodes (M, D) that fill the cube evenly.

        Each component that matters gets all the nodes, so a faint mode counts with its exact
        weight.
        """
        log_weights, own = self.unpack(parameters)
        length = nodes.shape[0]
        used = tf.where(log_weights[:, :-1] > _LEAST_LOG_WEIGHT)
        repeated = tf.repeat(tf.gather_nd(own, used), length, axis=0)
        x = self.family.transport(repeated, tf.tile(nodes, [tf.shape(used)[0], 1]))
        shape = [tf.shape(own, tf.int64)[0], self.count, length, self.size]
        x = tf.scatter_nd(used, tf.reshape(x, [-1, length, self.size]), shape)
        x = tf.cast(tf.reshape(x, [-1, self.count * length, self.size]), tf.float64)
        x = tf.concat([x, nodes + 0 * x[:, :length]], 1)
        return x, tf.repeat(tf.cast(tf.exp(log_weights), tf.float64), length, axis=1)
