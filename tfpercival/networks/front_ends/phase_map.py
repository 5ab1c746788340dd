"""Gauss-Newton steps along the ridge on which a waveform's phase matches the data's.

In phase coordinates c (the principal components of the noise-weighted phase), the likelihood near
a peak is round: exp(-rho^2 |c(x) - target|^2 / 2). All its curvature in the parameters x comes
from the map c(x), which is cheap. Arrays here keep the batch on their last axis, which vectorises.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.front_ends.rescaling import Shear
from tfpercival.networks.layers import Constants, squash
from tfpercival.networks.summary import Hint
from tfpercival.waveforms.roman.regression import Regression

# The precision of a uniform distribution on [0, 1]. It holds the directions that the data leave
# free.
_PRIOR_PRECISION = 12.0
# A wall lets a coordinate out of the cube by about 1e-3 against a pull of several sigma.
_WALL_PRECISION = 1e7
_WALL_DEPTH = 1e-5
# The map is linearised no farther than this outside the cube, where it was not trained.
_REACH = 0.03
# Unrolling the sums over a ground-based event's bins would make its training four times slower.
_LONGEST_UNROLLED = 8


class Solution(NamedTuple):
    """The linearised best fit: `x` (N, n), with its `c` (K, n) and `jacobian` (K, N, n)."""

    x: Tensor
    c: Tensor
    covariance: Tensor
    log_volume: Tensor
    jacobian: Tensor


class Peak(NamedTuple):
    """A peak of the likelihood, with the batch on the last axis.

    Attributes:
        x: Its place in the cube, shape (N, n).
        covariance: The Laplace covariance there, shape (N, N, n).
        target: The phase coordinates that fit the data best, shape (K, n).
        centre: The phase coordinates at which the data were read, shape (K, n).
        excess: The observed curvature over the expected one, less the identity, shape (K, K, n).
        rho: The root of the expected curvature, which is about the SNR, shape (n,).
    """

    x: Tensor
    covariance: Tensor
    target: Tensor
    centre: Tensor
    excess: Tensor
    rho: Tensor

    def pack(self) -> Tensor:
        """All fields side by side, shape (n, G)."""
        return tf.transpose(tf.concat([rows(field) for field in self], 0))


def rows(values: Tensor) -> Tensor:
    """Flatten all axes but the batch."""
    return tf.reshape(values, [int(np.prod(values.shape[:-1].as_list())), -1])


def total(values: Tensor, axis: int) -> Tensor:
    """The sum over an axis. A short one is unrolled, so that XLA fuses it with its neighbours."""
    if values.shape[axis] > _LONGEST_UNROLLED:
        return tf.reduce_sum(values, axis)
    return tf.add_n(tf.unstack(values, axis=axis))


class Ridge(keras.layers.Layer):
    """The map c(x), and the `Guide` that follows it.

    Args:
        regression: From 2 x - 1 to the phase coordinates, followed by any other outputs.
        coordinates: How many leading outputs, K, the fits use.
        snr: The index of the SNR among a head's coordinates and its bounds, if it is one of them.
        shear: Comes before the regression, if there is one.
    """

    def __init__(
        self,
        regression: Regression,
        coordinates: int,
        snr: tuple[int, float, float] | None,
        shear: Shear | None,
    ) -> None:
        super().__init__()
        self.shear = shear
        hidden, output = regression.hidden, regression.output
        self.size, self.coordinates, self.snr = len(hidden) - 1, coordinates, snr
        width = hidden.shape[1]
        slopes = np.einsum("ih,hk->kih", 2 * hidden[:-1], output[:width, :coordinates])
        linear = 2 * output[width:-1, :coordinates].T
        slopes = np.c_[slopes.reshape(-1, width), linear.ravel()]
        arrays = {"hidden": hidden.T, "output": output.T, "slopes": slopes}
        self.arrays = Constants({name: array.astype(np.float32) for name, array in arrays.items()})
        self.built = True

    def evaluate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """All outputs at `x` (N, n), and the Jacobian (K, N, n) of the leading ones."""
        x, pull_back = self.shear.apply(x) if self.shear else (x, tf.identity)
        one = tf.ones_like(x[:1])
        inputs = tf.concat([2 * x - 1, one], 0)
        hidden = tf.tanh(self.arrays.get("hidden") @ inputs)
        outputs = self.arrays.get("output") @ tf.concat([hidden, inputs], 0)
        jacobian = self.arrays.get("slopes") @ tf.concat([1 - hidden**2, one], 0)
        return outputs, pull_back(tf.reshape(jacobian, [self.coordinates, self.size, -1]))

    def step(
        self, x: Tensor, target: Tensor, rho: Tensor, held: int, walls: bool, damping: Tensor = 0.0
    ) -> Solution:
        """One Gauss-Newton step from `x`, with its first `held` coordinates fixed."""
        reach = _WALL_DEPTH if walls else _REACH
        x = tf.clip_by_value(x, -reach, 1 + reach)
        outputs, jacobian = self.evaluate(x)
        c, jacobian = outputs[: self.coordinates], jacobian[:, held:]
        return solve(x, c, jacobian, target, rho, walls, damping)

    def unpack(self, peaks: Tensor) -> Peak:
        size, count = self.size, self.coordinates
        shapes = [(size,), (size, size), (count,), (count,), (count, count), ()]
        fields = tf.split(tf.transpose(peaks), [int(np.prod(shape)) for shape in shapes], 0)
        return Peak(*(tf.reshape(f, [*shape, -1]) for f, shape in zip(fields, shapes, strict=True)))

    def hint(self, peaks: Tensor, earlier: Sequence[Tensor], previous: Hint | None) -> Hint:
        peak, held = self.unpack(peaks), len(earlier)
        if self.snr and held == self.snr[0]:
            low, high = self.snr[1:]
            features = tf.stack([tf.ones_like(peak.rho), *earlier], -1)
            scale = min(1 / (high - low), 0.3) + 0 * peak.rho
            return Hint((peak.rho - low) / (high - low), scale, features, None)

        def describe(fit: Solution, scale: Tensor) -> Tensor:
            """How observed curvature tilts, narrows and lowers a conditional; and the misfit."""
            direction = peak.rho * total(fit.jacobian * fit.covariance[:, 0], 1) / scale
            offset = peak.rho * (fit.c - peak.centre)
            bent, turned = (total(peak.excess * v, 1) for v in (offset, direction))
            products = [
                total(a * b, 0) for a, b in ((direction, bent), (direction, turned), (offset, bent))
            ]
            return tf.concat([tf.stack(products), peak.rho * (fit.c - peak.target)], 0)

        step = functools.partial(
            self.step, target=peak.target, rho=peak.rho, held=held, walls=False
        )
        return follow(peak.x, peak.covariance, earlier, previous, step, describe)

    def gaussian(self, peaks: Tensor, size: int) -> tuple[Tensor, Tensor]:
        peak = self.unpack(peaks)
        own = size - bool(self.snr)
        covariance = tf.cast(tf.transpose(peak.covariance[:own, :own]), tf.float64)
        # The covariance was rounded to float32, which can cost it its smallest eigenvalue.
        covariance *= 1 + 1e-6 * np.eye(own)
        mean, factor = (
            tf.transpose(peak.x[:own]),
            tf.cast(tf.linalg.cholesky(covariance), tf.float32),
        )
        if not self.snr:
            return mean, factor
        hint = self.hint(peaks, [peak.rho] * own, None)
        corner = hint.scale[:, None, None] * np.diag((np.arange(size) == own).astype(np.float32))
        factor = tf.pad(factor, [[0, 0], [0, 1], [0, 1]]) + corner
        return tf.concat([mean, hint.mean[:, None]], -1), factor


def follow(
    x: Tensor,
    covariance: Tensor,
    earlier: Sequence[Tensor],
    previous: Hint | None,
    step: Callable[[Tensor], Solution],
    describe: Callable[[Solution, Tensor], Tensor],
) -> Hint:
    """The hint for the next coordinate, from the best fit with the `earlier` ones held.

    Args:
        x, covariance: The peak.
        step: A Gauss-Newton step with those coordinates held.
        describe: Maps the fit and the hint's scale to features (F, n).
    """
    if previous is None:
        return Hint(x[0], tf.sqrt(covariance[0, 0]), x[0, :, None], (x, covariance))
    (x, covariance), held = previous.state, len(earlier)
    surprise = earlier[-1] - x[held - 1]
    x = tf.concat(
        [tf.stack(earlier), x[held:] + covariance[1:, 0] / covariance[0, 0] * surprise], 0
    )
    # The last coordinate moves little from the fit before, so one step is enough for it.
    for _ in range(1 if held == x.shape[0] - 1 else 2):
        fit = step(x)
        x = fit.x
    scale = tf.sqrt(fit.covariance[0, 0])
    features = squash(
        tf.concat([rows(surprise / previous.scale), describe(fit, scale), 4 * (x - 0.5)], 0)
    )
    features = tf.concat([features, edge_features(x[held:], fit.covariance)], 0)
    return Hint(x[held], scale, tf.transpose(features), (x, fit.covariance))


def solve(
    x: Tensor,
    c: Tensor,
    jacobian: Tensor,
    target: Tensor,
    rho: Tensor,
    walls: bool,
    damping: Tensor = 0.0,
) -> Solution:
    """The best fit of the trailing coordinates of `x`, for a map with this value and Jacobian.

    The normal equations have a condition number up to 1e9, so they are solved in float64.
    """
    size = jacobian.shape[1]
    held = x.shape[0] - size
    scaled, residual, free = (
        tf.cast(value, tf.float64) for value in (rho * jacobian, rho * (target - c), x[held:])
    )
    beyond = tf.clip_by_value(free, 0, 1) - free
    wall = _WALL_PRECISION * tf.abs(tf.sign(beyond)) if walls else 0 * free
    pull = total(scaled * residual[:, None], 0) + _PRIOR_PRECISION * (0.5 - free) + wall * beyond
    identity = np.eye(size)[..., None]
    precision = total(scaled[:, :, None] * scaled[:, None], 0)
    covariance, log_volume = _invert(precision + identity * (_PRIOR_PRECISION + wall + damping))
    move = tf.cast(total(covariance * pull, 1), tf.float32)
    return Solution(
        tf.concat([x[:held], x[held:] + move], 0),
        c + total(jacobian * move, 1),
        tf.cast(covariance, tf.float32),
        tf.cast(log_volume, tf.float32),
        jacobian,
    )


def _invert(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """The inverse of positive definite matrices (N, N, n), and half the log of its determinant."""
    size = matrix.shape[0]
    entries = [tf.unstack(row, size) for row in tf.unstack(matrix, size)]
    determinant = 1.0
    for k in range(size):  # The sweep operator, which leaves minus the inverse.
        determinant *= entries[k][k]
        inverse, pivot = 1 / entries[k][k], list(entries[k])
        for i in range(size):
            ratio = pivot[i] * inverse
            for j in range(i + 1):
                if k not in (i, j):
                    entries[i][j] = entries[j][i] = entries[i][j] - ratio * pivot[j]
            entries[i][k] = entries[k][i] = ratio
        entries[k][k] = -inverse
    return -tf.stack([tf.stack(row) for row in entries]), -0.5 * tf.math.log(determinant)


def widths(covariance: Tensor) -> Tensor:
    """The standard deviations (N, n)."""
    return tf.sqrt(tf.stack([covariance[i, i] for i in range(covariance.shape[0])]))


def triangle(matrices: Tensor, offset: int) -> Tensor:
    """The upper triangle of matrices (K, K, n), as rows."""
    size = matrices.shape[0]
    return tf.gather(rows(matrices), np.flatnonzero(np.triu(np.ones((size, size)), offset)))


def peak_features(x: Tensor, start: Tensor, covariance: Tensor) -> Tensor:
    """Where a peak lies, where the data were read, and how its coordinates are correlated."""
    scale = widths(covariance)
    correlation = triangle(covariance / (scale[:, None] * scale), 1)
    return squash(
        tf.concat([4 * (x - 0.5), 4 * (start - 0.5), (start - x) / scale, correlation], 0)
    )


def edge_features(x: Tensor, covariance: Tensor) -> Tensor:
    """Each coordinate's width, and its distance from both edges of the cube in that width."""
    scale = widths(covariance)
    distances = tf.tanh(tf.concat([x / scale, (1 - x) / scale], 0) / 3)
    return tf.concat([0.5 * tf.math.log(scale) + 1.5, 2 * distances - 1], 0)
