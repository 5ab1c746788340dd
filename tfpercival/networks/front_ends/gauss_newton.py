"""Gauss-Newton steps towards a peak of the likelihood, within the unit cube.

Near a peak every likelihood here has the form of a least-squares fit of K numbers c(x),

    ln L = -snr^2 |c(x) - target|^2 / 2.

With J = snr dc/dx and r = snr (target - c), one step moves x by

    (J'J + (P + W + damping) I)^-1 [J'r + P (1/2 - x) + W (edge - x)].

P stands for the prior, and W pulls back a coordinate that has left the cube. All tensors keep the
batch of n fits on their last axis.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.front_ends.batch_last import sum_over

# P is the precision of a uniform distribution on [0, 1]. It holds the directions that the data
# leave free.
_PRIOR_PRECISION = 12.0
# W lets a coordinate out of the cube by about 1e-3 against a pull of several standard deviations.
_WALL_PRECISION = 1e7
# A climber rests this far outside the cube, so that the wall acts on its next step.
_WALL_DEPTH = 1e-5


class Linearisation(NamedTuple):
    """A fit, expanded around a point of the cube.

    Attributes:
        value: c, shape (K, n).
        jacobian: dc/dx, shape (K, V, n), for the last V coordinates. The others are held.
        target: The value that the data ask for, shape (K, n).
        snr: Shape (n,).
    """

    value: Tensor
    jacobian: Tensor
    target: Tensor
    snr: Tensor


class Fit(NamedTuple):
    """The top of a linearised likelihood.

    Attributes:
        x: Its place, shape (N, n).
        value, jacobian: c there, and the dc/dx that led there.
        covariance: The Laplace covariance of the coordinates that moved, shape (V, V, n).
        log_volume: Half the log of its determinant, shape (n,).
    """

    x: Tensor
    value: Tensor
    jacobian: Tensor
    covariance: Tensor
    log_volume: Tensor


def step(x: Tensor, model: Linearisation, damping: Tensor = None) -> Fit:
    """One step from `x` (N, n). Without `damping` it is a full step, which may leave the cube.

    The normal equations have a condition number up to 1e9, so they are solved in float64.
    """
    size = model.jacobian.shape[1]
    held = x.shape[0] - size
    jacobian = tf.cast(model.snr * model.jacobian, tf.float64)
    residual = tf.cast(model.snr * (model.target - model.value), tf.float64)
    free = tf.cast(x[held:], tf.float64)
    pull = sum_over(jacobian * residual[:, None], 0) + _PRIOR_PRECISION * (0.5 - free)
    diagonal = _PRIOR_PRECISION
    if damping is not None:
        to_edge = tf.clip_by_value(free, 0, 1) - free
        wall = _WALL_PRECISION * tf.abs(tf.sign(to_edge))
        pull += wall * to_edge
        diagonal = diagonal + wall + damping
    fisher = sum_over(jacobian[:, :, None] * jacobian[:, None], 0)
    covariance, log_volume = _invert(fisher + np.eye(size)[..., None] * diagonal)
    move = tf.cast(sum_over(covariance * pull, 1), tf.float32)
    return Fit(
        x=tf.concat([x[:held], x[held:] + move], 0),
        value=model.value + sum_over(model.jacobian * move, 1),
        jacobian=model.jacobian,
        covariance=tf.cast(covariance, tf.float32),
        log_volume=tf.cast(log_volume, tf.float32),
    )


def within_walls(x: Tensor) -> Tensor:
    """The nearest point at which a climber may rest."""
    return tf.clip_by_value(x, -_WALL_DEPTH, 1 + _WALL_DEPTH)


def climb(
    linearise: Callable[[Tensor], Linearisation], x: Tensor, dampings: Sequence[float]
) -> Tensor:
    """The place (N, n) after one step for each damping, from a start `within_walls`."""
    schedule = tf.constant(dampings, tf.float64)

    def advance(index: Tensor, x: Tensor) -> list[Tensor]:
        return [index + 1, within_walls(step(x, linearise(x), schedule[index]).x)]

    count = len(dampings)
    # Even one step runs as a loop. Unrolled, XLA fuses it so that finding peaks is 60% slower.
    _, x = tf.while_loop(lambda i, _: i < count, advance, [0, x], maximum_iterations=count)
    return x


def _invert(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """The inverse of positive definite matrices (N, N, n), and half the log of its determinant.

    The sweep operator eliminates one pivot after another, and leaves minus the inverse. Written
    entry by entry it vectorises over the batch, which `tf.linalg` does not do for small matrices.
    """
    size = matrix.shape[0]
    entries = [tf.unstack(row, size) for row in tf.unstack(matrix, size)]
    determinant = 1.0
    for k in range(size):
        determinant *= entries[k][k]
        reciprocal = 1 / entries[k][k]
        pivot_row = list(entries[k])
        for i in range(size):
            ratio = pivot_row[i] * reciprocal
            for j in range(i + 1):
                if k not in (i, j):
                    entries[i][j] = entries[j][i] = entries[i][j] - ratio * pivot_row[j]
            entries[i][k] = entries[k][i] = ratio
        entries[k][k] = -reciprocal
    return -tf.stack([tf.stack(row) for row in entries]), -0.5 * tf.math.log(determinant)
