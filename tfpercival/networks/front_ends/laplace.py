"""Laplace approximations around a peak, and the features that describe them to a network.

With spins a posterior is a thin, curved sheet, which one Gaussian at its peak does not fit. So each
coordinate gets its own approximation, around the best fit with the earlier coordinates held. All
tensors keep the batch on their last axis. Features are scaled to be of order one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.front_ends.batch_last import as_rows, upper_triangle
from tfpercival.networks.front_ends.gauss_newton import Fit
from tfpercival.networks.layers import squash
from tfpercival.networks.summary import Conditional


class Laplace(NamedTuple):
    """A best fit x (N, n), and the covariance (V, V, n) of its last V coordinates."""

    x: Tensor
    covariance: Tensor


def next_conditional(
    peak: Laplace,
    earlier: Sequence[Tensor],
    previous: Conditional | None,
    refit: Callable[[Tensor], Fit],
    describe: Callable[[Fit, Tensor], Tensor],
) -> Conditional:
    """The approximation to the coordinate that follows the `earlier` ones.

    Args:
        refit: Takes a Gauss-Newton step with those coordinates held.
        describe: Maps the new fit and the conditional's scale to features (F, n).
    """
    if previous is None:
        return Conditional(peak.x[0], tf.sqrt(peak.covariance[0, 0]), peak.x[0, :, None], peak)
    held = len(earlier)
    x, covariance = previous.fit
    # The fit starts from the previous Gaussian's mean, given the coordinate that was just fixed.
    offset = earlier[-1] - x[held - 1]
    x = tf.concat([tf.stack(earlier), x[held:] + covariance[1:, 0] / covariance[0, 0] * offset], 0)
    # The last coordinate moves little from the fit before, so one step is enough for it.
    for _ in range(1 if held == x.shape[0] - 1 else 2):
        fit = refit(x)
        x = fit.x
    scale = tf.sqrt(fit.covariance[0, 0])
    own = tf.concat([as_rows(offset / previous.scale), describe(fit, scale), 4 * (x - 0.5)], 0)
    features = tf.concat([squash(own), edge_features(x[held:], fit.covariance)], 0)
    return Conditional(x[held], scale, tf.transpose(features), Laplace(x, fit.covariance))


def deviations(covariance: Tensor) -> Tensor:
    """The standard deviations (N, n)."""
    return tf.sqrt(tf.stack([covariance[i, i] for i in range(covariance.shape[0])]))


def distance_outside(x: Tensor, covariance: Tensor) -> Tensor:
    """How many standard deviations (n,) the farthest coordinate lies outside the cube."""
    return tf.reduce_max(tf.nn.relu(tf.abs(x - 0.5) - 0.5) / deviations(covariance), 0)


def peak_features(x: Tensor, start: Tensor, covariance: Tensor) -> Tensor:
    """Where a peak lies, where its last step started, and how its coordinates are correlated."""
    scale = deviations(covariance)
    correlation = upper_triangle(covariance / (scale[:, None] * scale), 1)
    features = [4 * (x - 0.5), 4 * (start - 0.5), (start - x) / scale, correlation]
    return squash(tf.concat(features, 0))


def edge_features(x: Tensor, covariance: Tensor) -> Tensor:
    """Each coordinate's width, and its distance from both edges of the cube in that width."""
    scale = deviations(covariance)
    distances = tf.tanh(tf.concat([x / scale, (1 - x) / scale], 0) / 3)
    return tf.concat([0.5 * tf.math.log(scale) + 1.5, 2 * distances - 1], 0)
