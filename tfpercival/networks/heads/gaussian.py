"""The paper's mixture components: multivariate normals."""

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.heads.truncated import LOG_ROOT_TWO_PI, TruncatedNormal
from tfpercival.networks.layers import BuiltLayer, bounded_exp, dense
from tfpercival.networks.summary import JointApproximation


class GaussianComponents(BuiltLayer):
    """`per_peak` Gaussians for each peak, each stored as a mean and a Cholesky factor.

    They train as plain Gaussians, as in the paper. In a posterior, each conditional of a Gaussian
    is truncated to the prior's range, so that no sample falls outside and the density stays
    normalised.
    """

    def __init__(
        self,
        size: int,
        approximation: JointApproximation,
        per_peak: int,
        random: np.random.Generator,
    ) -> None:
        super().__init__()
        self.approximation = approximation
        self.size = size
        self.per_peak = per_peak
        self.last = dense(per_peak * (size + size * (size + 1) // 2), random, 0.05)
        self.start = random.normal(0, 0.5 * (per_peak > 1), (per_peak, size)).astype(np.float32)

    def state(self, embedding: Tensor, peaks: Tensor) -> Tensor:
        """The state (n * per_peak, C) from an embedding (n, W) and its peak (n, G).

        The network corrects the approximation's mean m and Cholesky factor L to m + L shift and
        L (I + lower) diag(scale).
        """
        size = self.size
        shape = [-1, self.per_peak, self.last.units // self.per_peak]
        raw = tf.reshape(self.last(embedding), shape)
        shift, log_scale, lower = tf.split(raw, [size, size, size * (size - 1) // 2], -1)
        below_diagonal = np.eye(size * size, dtype=np.float32)[np.flatnonzero(np.tri(size, k=-1))]
        lower = tf.reshape(tf.matmul(lower, below_diagonal), [-1, self.per_peak, size, size])
        correction = (lower + tf.eye(size)) * bounded_exp(log_scale)[..., None, :]
        mean, factor = self.approximation.gaussian(peaks, size)
        mean = mean[:, None] + tf.linalg.matvec(factor[:, None], shift + self.start)
        factor = tf.reshape(factor[:, None] @ correction, [-1, size * size])
        return tf.concat([tf.reshape(mean, [-1, size]), factor], -1)

    def unpack(self, state: Tensor) -> tuple[Tensor, Tensor]:
        """The mean (..., D) and the Cholesky factor (..., D, D)."""
        mean, *rows = tf.split(state, self.size + 1, -1)
        return mean, tf.stack(rows, -2)

    def log_prob(self, state: Tensor, x: Tensor, for_loss: bool) -> Tensor:
        """Log density (n,) at `x` (n, D), as a sum over each coordinate given the earlier ones."""
        mean, factor = self.unpack(state)
        total = 0.0
        for index in range(self.size):
            scale = factor[:, index, index]
            score = (x[:, index] - mean[:, index]) / scale
            if for_loss:
                total += -0.5 * score**2 - tf.math.log(scale) - LOG_ROOT_TWO_PI
            else:
                total += TruncatedNormal(mean[:, index], scale).log_prob(x[:, index])
            mean += factor[:, :, index] * score[:, None]
        return total

    def transport(self, state: Tensor, uniform: Tensor) -> Tensor:
        """Draws (n, D) from uniform deviates (n, D)."""
        mean, factor = self.unpack(state)
        columns = []
        for index in range(self.size):
            scale = factor[:, index, index]
            columns.append(TruncatedNormal(mean[:, index], scale).transport(uniform[:, index]))
            score = (columns[-1] - mean[:, index]) / scale
            mean += factor[:, :, index] * score[:, None]
        return tf.stack(columns, -1)

    def log_overlaps(self, state: Tensor) -> Tensor:
        """Log integrals (n, K, K) of the products of components (n, K, C).

        The integral for components j and k is N(mean_j - mean_k; covariance_j + covariance_k).
        """
        mean, factor = self.unpack(tf.cast(state, tf.float64))
        covariance = tf.matmul(factor, factor, transpose_b=True)
        offsets = mean[:, :, None] - mean[:, None]
        sums = covariance[:, :, None] + covariance[:, None]
        return tf.cast(normal_log_prob(offsets, sums), tf.float32)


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
