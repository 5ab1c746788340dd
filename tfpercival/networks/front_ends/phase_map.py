"""The map c(x) from the cube to phase coordinates, and the approximation that it gives.

The phase coordinates are the principal components of a waveform's noise-weighted phase; the first
is a constant phase. In them the likelihood near a peak is round,

    ln L = -snr^2 |c(x) - target|^2 / 2,

so all of its shape in the parameters comes from the map, which is cheap to evaluate. All tensors
keep the batch on their last axis.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.front_ends.gauss_newton import (
    Fit,
    Laplace,
    Linearisation,
    next_conditional,
    step,
    sum_over,
    unpack,
)
from tfpercival.networks.layers import BuiltLayer, Constants
from tfpercival.networks.summary import Conditional
from tfpercival.priors.cube import UnitCube
from tfpercival.waveforms.roman.network import phase_product
from tfpercival.waveforms.roman.regression import Regression

# With this many cells, the table rounds off a kink by a few thousandths of a radian.
_CELLS = 2048
# The map is linearised no farther than this outside the cube, where it was not trained.
_REACH = 0.03
# The SNR's standard deviation is 1, unless that is more than this share of its range.
_WIDEST_SNR = 0.3


class ChirpMassRescaling(BuiltLayer):
    """Restates the chirp mass's coordinate as a share of its widest range:

        share = low(x_ratio) + x_mass * width(x_ratio)

    Bounds on component masses limit the chirp mass differently at each mass ratio. The cube follows
    those limits, so the phase has a kink wherever one bound takes over from another, and a smooth
    network cannot learn it. In the share there is no kink.

    Args:
        ratio, mass: The indices of the two coordinates.
        bounds: The lowest and highest share (2, cells + 1), evenly spaced along `ratio`.
    """

    def __init__(self, ratio: int, mass: int, bounds: np.ndarray) -> None:
        super().__init__()
        self.ratio = ratio
        self.mass = mass
        low, high = bounds
        values = np.stack([low, high - low])
        table = np.r_[values[:, :-1], _CELLS * np.diff(values)]
        self.arrays = Constants({"table": table.astype(np.float32)})

    @classmethod
    def of(cls, cube: UnitCube, names: Sequence[str]) -> "ChirpMassRescaling | None":
        """The rescaling of the coordinates `names` of a cube, or `None` if it is a plain box."""
        window = cube.chirp_mass_window(np.linspace(0, 1, _CELLS + 1))
        if window is None:
            return None
        ratio, bounds = window
        return cls(names.index(ratio), names.index("chirp_mass"), bounds)

    def apply(self, x: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        """The new coordinates (N, n), and a map from Jacobians (K, N, n) in them to those in x."""
        own = tf.unstack(x)
        cell = tf.clip_by_value(tf.cast(own[self.ratio] * _CELLS, tf.int32), 0, _CELLS - 1)
        entries = tf.gather(self.arrays.get("table"), cell, axis=1)
        low, width, low_slope, width_slope = tf.unstack(entries)
        offset = own[self.ratio] - tf.cast(cell, tf.float32) / _CELLS
        slope = low_slope + own[self.mass] * width_slope
        own[self.mass] = low + own[self.mass] * width + offset * slope

        def pull_back(jacobian: Tensor) -> Tensor:
            columns = tf.unstack(jacobian, axis=1)
            columns[self.ratio] += slope * columns[self.mass]
            columns[self.mass] *= width + offset * width_slope
            return tf.stack(columns, 1)

        return tf.stack(own), pull_back


class Peak(NamedTuple):
    """A peak of the likelihood.

    Attributes:
        x: Its place in the cube, shape (N, n).
        covariance: The Laplace covariance there, shape (N, N, n).
        target: The phase coordinates that fit the data best, shape (K, n).
        centre: The phase coordinates at which the overlap was measured, shape (K, n).
        excess: The measured curvature over the expected one, less the identity, shape (K, K, n).
        snr: The root of the expected curvature, shape (n,).
    """

    x: Tensor
    covariance: Tensor
    target: Tensor
    centre: Tensor
    excess: Tensor
    snr: Tensor


@dataclass(frozen=True)
class SnrCoordinate:
    """The place and the range of the SNR among a head's coordinates."""

    index: int
    low: float
    high: float


class PhaseMap(BuiltLayer):
    """A one-hidden-layer network for c(x), and the `JointApproximation` built on it.

    Args:
        regression: From 2 x - 1 to the weights of all phase components, then of the amplitude's.
        coordinates: How many leading outputs, K, the fits use.
        snr: Given if the head has the SNR as a coordinate, which comes after the map's N.
        rescaling: Comes before the regression, if there is one.
    """

    def __init__(
        self,
        regression: Regression,
        coordinates: int,
        snr: SnrCoordinate | None,
        rescaling: ChirpMassRescaling | None,
    ) -> None:
        super().__init__()
        self.rescaling = rescaling
        self.size = len(regression.hidden) - 1
        self.coordinates = coordinates
        self.snr = snr
        # The Jacobian is one product of these slopes with [1 - tanh^2, 1].
        width = regression.hidden.shape[1]
        output = regression.output[:, :coordinates]
        through_hidden = np.einsum("ih,hk->kih", 2 * regression.hidden[:-1], output[:width])
        direct = 2 * output[width:-1].T
        slopes = np.c_[through_hidden.reshape(-1, width), direct.ravel()]
        arrays = {"hidden": regression.hidden.T, "output": regression.output.T, "slopes": slopes}
        self.arrays = Constants({name: array.astype(np.float32) for name, array in arrays.items()})

    def evaluate(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """All outputs at `x` (N, n), and the Jacobian (K, N, n) of the leading ones."""
        x, pull_back = self.rescaling.apply(x) if self.rescaling else (x, tf.identity)
        one = tf.ones_like(x[:1])
        inputs = tf.concat([2 * x - 1, one], 0)
        hidden = tf.tanh(phase_product(self.arrays.get("hidden"), inputs))
        outputs = phase_product(self.arrays.get("output"), tf.concat([hidden, inputs], 0))
        jacobian = phase_product(self.arrays.get("slopes"), tf.concat([1 - hidden**2, one], 0))
        return outputs, pull_back(tf.reshape(jacobian, [self.coordinates, self.size, -1]))

    def linearise(self, x: Tensor, target: Tensor, snr: Tensor, held: int = 0) -> Linearisation:
        """The fit of `target` around `x`, with the first `held` coordinates fixed."""
        outputs, jacobian = self.evaluate(x)
        return Linearisation(outputs[: self.coordinates], jacobian[:, held:], target, snr)

    def unpack(self, peaks: Tensor) -> Peak:
        """The peaks that `pack` put into a matrix (n, G)."""
        n = self.size
        k = self.coordinates
        shapes = Peak(x=(n,), covariance=(n, n), target=(k,), centre=(k,), excess=(k, k), snr=())
        return Peak(*unpack(peaks, shapes))

    def conditional(
        self, peaks: Tensor, earlier: Sequence[Tensor], previous: Conditional | None
    ) -> Conditional:
        peak = self.unpack(peaks)
        if self.snr and len(earlier) == self.snr.index:
            span = self.snr.high - self.snr.low
            return Conditional(
                mean=(peak.snr - self.snr.low) / span,
                scale=min(1 / span, _WIDEST_SNR) + 0 * peak.snr,
                features=tf.stack([tf.ones_like(peak.snr), *earlier], -1),
            )

        def refit(x: Tensor) -> Fit:
            x = tf.clip_by_value(x, -_REACH, 1 + _REACH)
            return step(x, self.linearise(x, peak.target, peak.snr, held=len(earlier)))

        describe = functools.partial(_noise_features, peak)
        laplace = Laplace(peak.x, peak.covariance)
        return next_conditional(laplace, earlier, previous, refit, describe)

    def gaussian(self, peaks: Tensor, size: int) -> tuple[Tensor, Tensor]:
        peak = self.unpack(peaks)
        own = size - bool(self.snr)
        mean = tf.transpose(peak.x[:own])
        covariance = tf.cast(tf.transpose(peak.covariance[:own, :own]), tf.float64)
        # The covariance was rounded to float32, which can cost it its smallest eigenvalue.
        covariance *= 1 + 1e-6 * np.eye(own)
        factor = tf.cast(tf.linalg.cholesky(covariance), tf.float32)
        if not self.snr:
            return mean, factor
        snr = self.conditional(peaks, [peak.snr] * own, None)
        corner = snr.scale[:, None, None] * np.diag((np.arange(size) == own).astype(np.float32))
        factor = tf.pad(factor, [[0, 0], [0, 1], [0, 1]]) + corner
        return tf.concat([mean, snr.mean[:, None]], -1), factor


def _noise_features(peak: Peak, fit: Fit, scale: Tensor) -> Tensor:
    """How the curvature that noise adds changes a conditional, and then the fit's residual.

    Let E be the excess curvature, u the change of snr c over one standard deviation of the
    conditional, and v the offset of snr c from where E was measured. Then u'Ev tilts the
    conditional, u'Eu narrows it and v'Ev lowers it.
    """
    u = peak.snr * sum_over(fit.jacobian * fit.covariance[:, 0], 1) / scale
    v = peak.snr * (fit.value - peak.centre)
    e_u = sum_over(peak.excess * u, 1)
    e_v = sum_over(peak.excess * v, 1)
    products = tf.stack([sum_over(u * e_v, 0), sum_over(u * e_u, 0), sum_over(v * e_v, 0)])
    return tf.concat([products, peak.snr * (fit.value - peak.target)], 0)
