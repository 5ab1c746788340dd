"""The mixture head: components for each mode, and the uniform distribution as the last one."""

from typing import Any

import keras
import numpy as np
import scipy.linalg
import tensorflow as tf
import tensorflow_probability as tfp
from scipy.stats import qmc

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.networks.heads.chain import ChainComponents
from tfpercival.networks.heads.gaussian import GaussianComponents
from tfpercival.networks.heads.truncated import choose
from tfpercival.networks.layers import dense
from tfpercival.networks.summary import Summary

# The uniform component gives a missed mode a finite loss. Its least weight is far too small to
# widen even the narrowest posterior.
_LEAST_LOG_WEIGHT = -23.0
_FIRST_LOG_WEIGHT = -5.0
# A mode of less weight cannot change a variance by 1%, even 1000 widths away.
_LEAST_COUNTED = -18.5
_SOBOL_POWER = 10

Components = ChainComponents | GaussianComponents


def _log_probs(family: Components, own: Tensor, x: Tensor, training: bool) -> Tensor:
    """Log densities (k, n, K + 1) at `x` (k, n, 1, D), of components (n, K, C) and the uniform."""
    shape = [tf.shape(x)[0], tf.shape(own)[0], own.shape[1]]
    flat = tf.reshape(tf.broadcast_to(own, [*shape, own.shape[2]]), [-1, own.shape[2]])
    points = tf.reshape(tf.broadcast_to(x, [*shape, family.size]), [-1, family.size])
    found = tf.reshape(family.log_prob(flat, points, training), shape)
    return tf.concat([found, tf.zeros_like(found[..., :1])], -1)


class _ComponentDistribution(tfp.distributions.Distribution):
    """The components (n, K + 1) as TFP sees them."""

    def __init__(self, family: Components, weights: Tensor) -> None:
        self._family, self._weights = family, weights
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
        return _log_probs(self._family, self._weights[:, :-1], x, training=True)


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
        """K + 1 logits, then the parameters of all but the uniform component: shape (n, S)."""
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
        return tf.concat([logits, tf.reshape(own, [-1, count * own.shape[-1]])], -1)

    def unpack(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """Log weights (n, K + 1) and the parameters (n, K, C) of all but the uniform component."""
        logits, own = tf.split(parameters, [self.count + 1, -1], -1)
        own = tf.reshape(own, [-1, self.count, own.shape[-1] // self.count])
        return tf.nn.log_softmax(logits), own

    def distribution(self, parameters: Tensor) -> Any:
        """The TFP distribution. The layer is a Keras 2 layer, so it is called on real tensors."""
        count = self.count + 1
        shape = [None, count, (parameters.shape[-1] - count) // self.count]
        layer = tfp.layers.MixtureSameFamily(
            count,
            lambda own: _ComponentDistribution(self.family, tf.ensure_shape(own, shape)),
            convert_to_tensor_fn=lambda mixture: mixture.mixture_distribution.logits,
            name="mixture",
            dtype="float32",
        )
        # The layer gives each component as many parameters, though the uniform one reads none.
        return layer(tf.pad(parameters, [[0, 0], [0, shape[-1]]]))

    def log_prob(self, parameters: Tensor, x: Tensor, training: bool = False) -> Tensor:
        """Log density (k, n) at `x` (k, n, D)."""
        if training:
            return self.distribution(parameters).log_prob(x)
        # The same sum without TFP, whose custom gradients a SavedModel would warn of when loaded.
        log_weights, own = self.unpack(parameters)
        return tf.reduce_logsumexp(
            log_weights + _log_probs(self.family, own, x[..., None, :], False), -1
        )

    def squared_norm(self, parameters: Tensor) -> Tensor:
        """The integral (n,) of the squared density, for Gaussian components."""
        log_weights, own = self.unpack(parameters)
        pairs = log_weights[:, :-1, None] + log_weights[:, None, :-1]
        uniform = tf.exp(log_weights[:, -1])
        return tf.reduce_sum(tf.exp(pairs + self.family.log_overlaps(own)), [1, 2]) + uniform * (
            2 - uniform
        )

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

    def quadrature(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """Points (n, Q, D) and weights (n, Q) over which moments are summed.

        Each component that matters gets a whole rule, so a faint mode counts with its exact weight.
        """
        log_weights, own = self.unpack(parameters)
        used = tf.where(log_weights[:, :-1] > _LEAST_COUNTED)
        if isinstance(self.family, ChainComponents) and self.size <= 2:
            x, shares = self.family.sigma_points(tf.gather_nd(own, used))
        else:
            x, shares = self._sobol_rule(tf.gather_nd(own, used))
        shape, length = (
            [tf.shape(own, tf.int64)[0], self.count, x.shape[1]],
            self.count * x.shape[1],
        )
        x = tf.reshape(tf.scatter_nd(used, x, [*shape, self.size]), [-1, length, self.size])
        weights = tf.scatter_nd(used, shares, shape) * tf.exp(log_weights[:, :-1, None])
        uniform = gauss_rule(self.size).astype(np.float32)
        x = tf.concat([x, uniform + 0 * x[:, :1]], 1)
        last = tf.repeat(tf.exp(log_weights[:, -1:]) / len(uniform), len(uniform), axis=1)
        return x, tf.concat([tf.reshape(weights, [-1, length]), last], 1)

    def _sobol_rule(self, own: Tensor) -> tuple[Tensor, Tensor]:
        """Points (m, M, D) of components (m, C), from Sobol strata, and their weights."""
        nodes = qmc.Sobol(self.size, scramble=False).random_base2(_SOBOL_POWER) + 0.5 ** (
            _SOBOL_POWER + 1
        )
        x = self.family.transport(
            tf.repeat(own, len(nodes), axis=0), tf.tile(nodes, [tf.shape(own)[0], 1])
        )
        x = tf.reshape(x, [-1, len(nodes), self.size])
        return x, tf.ones_like(x[..., 0]) / len(nodes)


def gauss_rule(size: int) -> FloatArray:
    """Equally weighted points (Q, size) with the mean and the covariance of the unit cube."""
    return 0.5 + scipy.linalg.hadamard(2 ** size.bit_length())[:, 1 : size + 1] / 12**0.5
