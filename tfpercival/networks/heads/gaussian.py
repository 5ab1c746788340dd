"""The paper's mixture components: multivariate normals."""

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.heads.truncated import (
    LOG_ROOT_TWO_PI,
    truncated_log_prob,
    truncated_transport,
)
from tfpercival.networks.layers import dense
from tfpercival.networks.summary import GaussianGuide


class GaussianComponents(keras.layers.Layer):
    """`per_mode` Gaussians for each mode, each stored as a mean and a Cholesky factor.

    They train as plain Gaussians, as in the paper. In a posterior, each conditional of a Gaussian
    is truncated to the prior's range, so that no sample falls outside and the density stays
    normalised.
    """

    def __init__(
        self, size: int, guide: GaussianGuide, per_mode: int, random: np.random.Generator
    ) -> None:
        super().__init__()
        object.__setattr__(self, "guide", guide)
        self.size, self.per_mode = size, per_mode
        self.last = dense(per_mode * (size + size * (size + 1) // 2), random, 0.05)
        self.start = random.normal(0, 0.5 * (per_mode > 1), (per_mode, size)).astype(np.float32)
        self.built = True

    def parameters(self, embedding: Tensor, peaks: Tensor) -> Tensor:
        """Parameters (n * per_mode, C) from an embedding (n, W) and its peak (n, G)."""
        size = self.size
        raw = tf.reshape(
            self.last(embedding), [-1, self.per_mode, self.last.units // self.per_mode]
        )
        shift, log_scale, lower = tf.split(raw, [size, size, size * (size - 1) // 2], -1)
        places = np.eye(size * size, dtype=np.float32)[np.flatnonzero(np.tri(size, k=-1))]
        mixing = tf.reshape(tf.matmul(lower, places), [-1, self.per_mode, size, size]) + tf.eye(
            size
        )
        own = mixing * tf.exp(tf.clip_by_value(log_scale, -12.0, 12.0))[..., None, :]
        mean, factor = self.guide.gaussian(peaks, size)
        mean = mean[:, None] + tf.linalg.matvec(factor[:, None], shift + self.start)
        factor = tf.reshape(factor[:, None] @ own, [-1, size * size])
        return tf.concat([tf.reshape(mean, [-1, size]), factor], -1)

    def unpack(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """The mean (..., D) and the Cholesky factor (..., D, D)."""
        rows = tf.split(parameters, self.size + 1, -1)
        return rows[0], tf.stack(rows[1:], -2)

    def log_prob(self, parameters: Tensor, x: Tensor, training: bool) -> Tensor:
        """Log density (n,) at `x` (n, D)."""
        mean, factor = self.unpack(parameters)
        total = 0.0
        for index in range(self.size):
            centre, scale = mean[:, index], factor[:, index, index]
            score = (x[:, index] - centre) / scale
            if training:
                total += -0.5 * score**2 - tf.math.log(scale) - LOG_ROOT_TWO_PI
            else:
                total += truncated_log_prob(x[:, index], centre, scale)
            mean += factor[:, :, index] * score[:, None]
        return total

    def transport(self, parameters: Tensor, uniform: Tensor) -> Tensor:
        """Draws (n, D) from uniform deviates (n, D)."""
        mean, factor = self.unpack(parameters)
        columns = []
        for index in range(self.size):
            centre, scale = mean[:, index], factor[:, index, index]
            columns.append(truncated_transport(uniform[:, index], centre, scale))
            mean += factor[:, :, index] * ((columns[-1] - centre) / scale)[:, None]
        return tf.stack(columns, -1)

    def log_overlaps(self, parameters: Tensor) -> Tensor:
        """Log integrals (n, K, K) of the products of components (n, K, C), in closed form."""
        mean, factor = self.unpack(tf.cast(parameters, tf.float64))
        covariance = tf.matmul(factor, factor, transpose_b=True)
        offset, total = (
            mean[:, :, None] - mean[:, None],
            covariance[:, :, None] + covariance[:, None],
        )
        return tf.cast(normal_log_prob(offset, total), tf.float32)


def normal_log_prob(offset: Tensor, covariance: Tensor) -> Tensor:
    """Log density of a centred normal at `offset` (..., D), by elimination: D is small."""
    total = 0.0
    for _ in range(offset.shape[-1]):
        variance = covariance[..., 0, 0]
        total += -0.5 * (offset[..., 0] ** 2 / variance + tf.math.log(variance)) - LOG_ROOT_TWO_PI
        slope = covariance[..., 1:, 0] / variance[..., None]
        offset = offset[..., 1:] - slope * offset[..., :1]
        covariance = covariance[..., 1:, 1:] - slope[..., None] * covariance[..., :1, 1:]
    return total
