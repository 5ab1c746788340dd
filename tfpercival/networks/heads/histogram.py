"""The histogram head, in one or two dimensions."""

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.networks.heads.gaussian import normal_log_prob
from tfpercival.networks.heads.mixture import MixtureHead, gauss_rule
from tfpercival.networks.summary import Summary


def bin_corners(bins: int, size: int) -> FloatArray:
    """The lower corner (bins ** size, size) of every bin of the cube, in the head's order."""
    return np.indices((bins,) * size).reshape(size, -1).T / bins


class HistogramHead(keras.layers.Layer):
    """Equal bins over the cube. Its log density differs from the cross-entropy by a constant.

    Args:
        size: The number of coordinates.
        bins: Bins along each.
        logits: What makes the logits: a dense layer on the embedding, a Gaussian mixture around
            the peaks, or `None` where the embedding already is the logits.
    """

    def __init__(self, size: int, bins: int, logits: keras.layers.Layer | None) -> None:
        super().__init__()
        self.size, self.bins, self.logits = size, bins, logits
        self.built = True

    def parameters(self, summary: Summary) -> Tensor:
        """The log probability (n, bins ** size) of each bin."""
        if isinstance(self.logits, MixtureHead):
            return tf.nn.log_softmax(self._binned(self.logits, summary))
        embedding = summary.embedding[:, 0]
        return tf.nn.log_softmax(embedding if self.logits is None else self.logits(embedding))

    def _binned(self, mixture: MixtureHead, summary: Summary) -> Tensor:
        log_weights, own = mixture.unpack(mixture.parameters(summary))
        mean, factor = mixture.family.unpack(own)
        # A sliver of a bin's own variance keeps a peak far narrower than a bin trainable.
        covariance = tf.matmul(factor, factor, transpose_b=True)
        covariance += tf.eye(self.size) * (0.1 / self.bins) ** 2
        centres = (bin_corners(self.bins, self.size) + 0.5 / self.bins).astype(np.float32)
        density = normal_log_prob(centres - mean[:, :, None], covariance[:, :, None])
        shares = tf.nn.log_softmax(density) + log_weights[:, :-1, None]
        uniform = log_weights[:, -1:, None] + 0 * shares[:, :1] - np.log(len(centres))
        return tf.reduce_logsumexp(tf.concat([shares, uniform], 1), 1)

    def log_prob(self, parameters: Tensor, x: Tensor, training: bool = False) -> Tensor:
        """Log density (k, n) at `x` (k, n, D)."""
        cells = tf.minimum(tf.cast(x * self.bins, tf.int32), self.bins - 1)
        flat = tf.reduce_sum(cells * self.bins ** np.arange(self.size, dtype=np.int32)[::-1], -1)
        found = tf.gather(parameters, tf.transpose(flat), batch_dims=1)
        return tf.transpose(found) + self.size * float(np.log(self.bins))

    def squared_norm(self, parameters: Tensor) -> Tensor:
        """The integral (n,) of the squared density."""
        return tf.reduce_sum(tf.exp(2 * parameters), -1) * self.bins**self.size

    def transport(self, parameters: Tensor, uniform: Tensor) -> Tensor:
        """Draws (k, n, D) from uniform deviates (k, n, D + 1)."""
        running = tf.cumsum(tf.exp(tf.cast(parameters, tf.float64)), -1)
        levels = tf.transpose(uniform[..., -1]) * running[:, -1:]
        chosen = tf.transpose(tf.searchsorted(running[:, :-1], levels, side="right"))
        # The margin keeps a draw in its own bin when its coordinate is rounded to float32.
        within = (1e-4 + (1 - 2e-4) * uniform[..., :-1]) / self.bins
        return tf.gather(bin_corners(self.bins, self.size), chosen) + within

    def quadrature(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """Points (1, Q, D) and weights (n, Q): the two-point Gauss rule within each bin."""
        rule = gauss_rule(self.size)
        points = bin_corners(self.bins, self.size)[:, None] + rule / self.bins
        weights = tf.repeat(tf.exp(tf.cast(parameters, tf.float64)), len(rule), axis=1)
        return tf.constant(points.reshape(1, -1, self.size)), weights
