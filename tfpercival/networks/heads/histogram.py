"""The histogram head, in one or two dimensions."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.networks.heads.gaussian import normal_log_prob
from tfpercival.networks.heads.mixture import CubeDistribution, MixtureHead, gauss_rule
from tfpercival.networks.layers import BuiltLayer
from tfpercival.networks.summary import Summary

# A draw keeps this share of a bin from its edges, so that rounding to float32 leaves it there.
_MARGIN = 1e-4
# This share of a bin's width is added to each Gaussian's, so that a far narrower peak can train.
_BLUR = 0.1


def bin_corners(bins: int, size: int) -> FloatArray:
    """The lower corner (bins ** size, size) of every bin of the cube, in the head's order."""
    return np.indices((bins,) * size).reshape(size, -1).T / bins


class HistogramDistribution(CubeDistribution):
    """A TFP distribution on the unit cube that is uniform within each of its equal bins.

    Args:
        log_masses: The normalised log probability of each bin, shape (n, bins ** size).
    """

    def __init__(self, log_masses: Tensor, size: int, bins: int) -> None:
        super().__init__(log_masses, size)
        self._bins = bins

    def _log_prob(self, x: Tensor) -> Tensor:
        """The log density (k, n) at `x` (k, n, D) in the cube."""
        cells = tf.minimum(tf.cast(x * self._bins, tf.int32), self._bins - 1)
        strides = self._bins ** np.arange(self._size, dtype=np.int32)[::-1]
        flat = tf.reduce_sum(cells * strides, -1)
        found = tf.gather(self._state, tf.transpose(flat), batch_dims=1)
        return tf.transpose(found) + self._size * float(np.log(self._bins))

    def _sample_n(self, n: Tensor, seed: Any = None) -> Tensor:
        shape = [n, tf.shape(self._state)[0], self._size + 1]
        seed = tfp.random.sanitize_seed(seed)
        uniform = tf.random.stateless_uniform(shape, seed, dtype=tf.float64)
        return tf.cast(self.transport(uniform), tf.float32)

    def transport(self, uniform: Tensor) -> Tensor:
        """Draws (k, n, D) from uniform deviates (k, n, D + 1). The last picks the bin."""
        running = tf.cumsum(tf.exp(tf.cast(self._state, tf.float64)), -1)
        levels = tf.transpose(uniform[..., -1]) * running[:, -1:]
        chosen = tf.transpose(tf.searchsorted(running[:, :-1], levels, side="right"))
        within = (_MARGIN + (1 - 2 * _MARGIN) * uniform[..., :-1]) / self._bins
        return tf.gather(bin_corners(self._bins, self._size), chosen) + within


class HistogramHead(BuiltLayer):
    """Turns a summary into the log masses of a `HistogramDistribution`.

    Its log loss differs from the paper's cross-entropy by a constant.

    Args:
        size: The number of coordinates.
        bins: Bins along each.
        logits: What makes the logits: a dense layer on the embedding, a Gaussian mixture around
            the peaks, or `None` where the embedding already is the logits.
    """

    def __init__(self, size: int, bins: int, logits: keras.layers.Layer | None) -> None:
        super().__init__()
        self.size = size
        self.bins = bins
        self.logits = logits

    def state(self, summary: Summary) -> Tensor:
        """The log probability (n, bins ** size) of each bin."""
        if isinstance(self.logits, MixtureHead):
            return tf.nn.log_softmax(self._binned(self.logits, summary))
        embedding = summary.embedding[:, 0]
        return tf.nn.log_softmax(embedding if self.logits is None else self.logits(embedding))

    def _binned(self, mixture: MixtureHead, summary: Summary) -> Tensor:
        """Share each Gaussian's weight among the bins, by its density at their centres."""
        log_weights, states = mixture.unpack(mixture.state(summary))
        mean, factor = mixture.family.unpack(states)
        covariance = tf.matmul(factor, factor, transpose_b=True)
        covariance += tf.eye(self.size) * (_BLUR / self.bins) ** 2
        centres = (bin_corners(self.bins, self.size) + 0.5 / self.bins).astype(np.float32)
        density = normal_log_prob(centres - mean[:, :, None], covariance[:, :, None])
        shares = tf.nn.log_softmax(density) + log_weights[:, :-1, None]
        uniform = log_weights[:, -1:, None] + 0 * shares[:, :1] - np.log(len(centres))
        return tf.reduce_logsumexp(tf.concat([shares, uniform], 1), 1)

    def distribution(self, state: Tensor, for_loss: bool = False) -> HistogramDistribution:
        """The TFP distribution, whose `log_prob` is both the loss and the posterior's density."""
        return HistogramDistribution(state, self.size, self.bins)

    def transport(self, state: Tensor, uniform: Tensor) -> Tensor:
        return self.distribution(state).transport(uniform)

    def squared_norm(self, state: Tensor) -> Tensor:
        """The integral (n,) of the squared density."""
        return tf.reduce_sum(tf.exp(2 * state), -1) * self.bins**self.size

    def quadrature(self, state: Tensor) -> tuple[Tensor, Tensor]:
        """Points (1, Q, D) and weights (n, Q): the two-point Gauss rule within each bin."""
        rule = gauss_rule(self.size)
        points = bin_corners(self.bins, self.size)[:, None] + rule / self.bins
        weights = tf.repeat(tf.exp(tf.cast(state, tf.float64)), len(rule), axis=1)
        return tf.constant(points.reshape(1, -1, self.size)), weights
