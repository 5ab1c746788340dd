"""Normal distributions truncated to [0, 1], and inverse-transform sampling."""

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor

LOG_ROOT_TWO_PI = float(0.5 * np.log(2 * np.pi))
# These limits keep the mass inside [0, 1] well within the range and precision of float32.
_FARTHEST_MEAN = 8.0
_SCALES = (1e-6, 4.0)


def _standard_bounds(mean: Tensor, scale: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """The limited mean and scale, a sign that puts the nearer bound above, and both CDFs."""
    scale = tf.clip_by_value(scale, *_SCALES)
    mean = tf.minimum(tf.maximum(mean, -_FARTHEST_MEAN * scale), 1 + _FARTHEST_MEAN * scale)
    reach, offset = 0.5 / scale, tf.abs(mean - 0.5) / scale
    below, above = (0.5 * tf.math.erfc((offset + side * reach) * 0.5**0.5) for side in (1, -1))
    return mean, scale, tf.sign(tf.sign(mean - 0.5) + 0.5), below, above


def truncated_log_prob(x: Tensor, mean: Tensor, scale: Tensor) -> Tensor:
    """Log density at `x` in [0, 1]."""
    mean, scale, _, below, above = _standard_bounds(mean, scale)
    return -0.5 * ((x - mean) / scale) ** 2 - tf.math.log(scale * (above - below)) - LOG_ROOT_TWO_PI


def truncated_moments(mean: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the standard deviation."""
    mean, scale, *_ = _standard_bounds(mean, scale)
    # Far outside the interval the variance is a small difference of large terms.
    centre, width = tf.cast(mean, tf.float64), tf.cast(scale, tf.float64)
    offset, reach = tf.abs(centre - 0.5) / width, 0.5 / width
    low, high = -offset - reach, reach - offset
    mass = (tf.math.erfc(-high * 0.5**0.5) - tf.math.erfc(-low * 0.5**0.5)) / 2
    at_low, at_high = (tf.exp(-(edge**2) / 2 - LOG_ROOT_TWO_PI) / mass for edge in (low, high))
    variance = tf.maximum(1 + low * at_low - high * at_high - (at_low - at_high) ** 2, 0)
    shift = tf.sign(centre - 0.5) * (at_low - at_high)
    return tf.cast(centre + width * shift, tf.float32), tf.cast(
        width * tf.sqrt(variance), tf.float32
    )


def truncated_transport(uniform: Tensor, mean: Tensor, scale: Tensor) -> Tensor:
    """Turn float64 uniform deviates into float32 draws."""
    mean, scale, sign, below, above = _standard_bounds(mean, scale)
    level = tf.cast(below, tf.float64) + uniform * tf.cast(above - below, tf.float64)
    score = tf.cast(tf.math.ndtri(tf.clip_by_value(level, 1e-16, 1 - 1e-16)), tf.float32)
    return tf.clip_by_value(mean + sign * scale * score, 0.0, 1.0)


def choose(weights: Tensor, uniform: Tensor) -> tuple[Tensor, Tensor]:
    """Pick from `weights` (..., K) with one deviate each, and return what is left of the deviate.

    The remainder is again uniform, and stays stratified if the deviates were.
    """
    weights = tf.cast(weights, tf.float64)
    running = [weights[..., 0]]
    for index in range(1, weights.shape[-1]):
        running.append(running[-1] + weights[..., index])
    level = uniform * running[-1]
    chosen, start, width = (
        tf.zeros_like(level, tf.int32),
        tf.zeros_like(level),
        running[0] + 0 * level,
    )
    for index, edge in enumerate(running[:-1], 1):
        past = level >= edge
        chosen, start = tf.where(past, index, chosen), tf.where(past, edge, start)
        width = tf.where(past, weights[..., index], width)
    return chosen, tf.clip_by_value(tf.math.divide_no_nan(level - start, width), 0.0, 1.0)


def take(values: Tensor, chosen: Tensor) -> Tensor:
    """The `chosen` entry along the last axis of `values`."""
    return tf.reduce_sum(values * tf.one_hot(chosen, values.shape[-1]), -1)
