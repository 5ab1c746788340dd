"""Normal distributions truncated to [0, 1], and inverse-transform sampling.

TFP's `TruncatedNormal` does not serve here. Its gradient takes over five times as long, and in
float32 its quantile is wrong for 8% of normals whose mean lies up to 8 deviations outside the
interval, as it does at a prior's edge (benchmarks/own_code.py).
"""

import itertools
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor

LOG_ROOT_TWO_PI = float(0.5 * np.log(2 * np.pi))
# These limits keep the mass inside [0, 1] well within the range and precision of float32.
_FARTHEST_MEAN = 8.0
_SCALES = (1e-6, 4.0)


class TruncatedNormal:
    """The density N(x; mean, scale) / [Phi(high) - Phi(low)] on [0, 1].

    `low` and `high` are the interval's ends in standard deviations from the mean. The normal is
    mirrored, if need be, so that its mean lies in or above the interval's upper half. Then Phi is
    only ever needed in its lower tail, where it keeps its precision.
    """

    def __init__(self, mean: Tensor, scale: Tensor) -> None:
        self._scale = tf.clip_by_value(scale, *_SCALES)
        reach = _FARTHEST_MEAN * self._scale
        self._mean = tf.minimum(tf.maximum(mean, -reach), 1 + reach)

    def log_prob(self, x: Tensor) -> Tensor:
        """The log density at `x` in [0, 1]."""
        below, above = map(_normal_cdf, _standard_ends(self._mean, self._scale))
        score = (x - self._mean) / self._scale
        return -0.5 * score**2 - tf.math.log(self._scale * (above - below)) - LOG_ROOT_TWO_PI

    def transport(self, uniform: Tensor) -> Tensor:
        """Turn float64 uniform deviates into float32 draws."""
        below, above = map(_normal_cdf, _standard_ends(self._mean, self._scale))
        level = tf.cast(below, tf.float64) + uniform * tf.cast(above - below, tf.float64)
        score = tf.cast(tf.math.ndtri(tf.clip_by_value(level, 1e-16, 1 - 1e-16)), tf.float32)
        mirror = tf.where(self._mean >= 0.5, 1.0, -1.0)
        return tf.clip_by_value(self._mean + mirror * self._scale * score, 0.0, 1.0)

    def moments(self) -> tuple[Tensor, Tensor]:
        """The mean and the standard deviation."""
        # Far outside the interval the variance is a small difference of large terms.
        mean = tf.cast(self._mean, tf.float64)
        scale = tf.cast(self._scale, tf.float64)
        low, high = _standard_ends(mean, scale)
        mass = _normal_cdf(high) - _normal_cdf(low)
        at_low, at_high = (tf.exp(-(end**2) / 2 - LOG_ROOT_TWO_PI) / mass for end in (low, high))
        variance = tf.maximum(1 + low * at_low - high * at_high - (at_low - at_high) ** 2, 0)
        centre = mean + scale * (tf.sign(mean - 0.5) * (at_low - at_high))
        return tf.cast(centre, tf.float32), tf.cast(scale * tf.sqrt(variance), tf.float32)


def _standard_ends(mean: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
    half_width = 0.5 / scale
    offset = tf.abs(mean - 0.5) / scale
    return -offset - half_width, half_width - offset


def _normal_cdf(score: Tensor) -> Tensor:
    return 0.5 * tf.math.erfc(score * -(0.5**0.5))


class TruncatedMixture(NamedTuple):
    """A mixture of J `TruncatedNormal`s for each of n rows. Each field has shape (n, J)."""

    logits: Tensor
    means: Tensor
    scales: Tensor

    def log_prob(self, x: Tensor) -> Tensor:
        """The log density (n,), where `x` (n, 1) or (n, J) is the place in each normal."""
        each = TruncatedNormal(self.means, self.scales).log_prob(x)
        return tf.reduce_logsumexp(tf.nn.log_softmax(self.logits) + each, -1)

    def transport(self, deviate: Tensor) -> tuple[Tensor, Tensor]:
        """Draws (n,) from uniform deviates (n,), and the normal that each came from."""
        chosen, rest = choose(tf.nn.softmax(self.logits), deviate)
        normal = TruncatedNormal(take(self.means, chosen), take(self.scales, chosen))
        return normal.transport(rest), chosen


def choose(weights: Tensor, uniform: Tensor) -> tuple[Tensor, Tensor]:
    """Pick from `weights` (..., K) with one deviate each, and return what is left of the deviate.

    The remainder is again uniform, and stays stratified if the deviates were.
    """
    weights = tf.unstack(tf.cast(weights, tf.float64), axis=-1)
    edges = list(itertools.accumulate(weights))
    level = uniform * edges[-1]
    chosen = tf.zeros_like(level, tf.int32)
    start = tf.zeros_like(level)
    width = weights[0] + 0 * level
    for index, edge in enumerate(edges[:-1], 1):
        past = level >= edge
        chosen = tf.where(past, index, chosen)
        start = tf.where(past, edge, start)
        width = tf.where(past, weights[index], width)
    return chosen, tf.clip_by_value(tf.math.divide_no_nan(level - start, width), 0.0, 1.0)


def take(values: Tensor, chosen: Tensor) -> Tensor:
    """The `chosen` entry along the last axis of `values`."""
    return tf.reduce_sum(values * tf.one_hot(chosen, values.shape[-1]), -1)
