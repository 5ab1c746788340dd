"""From a prior's cube to coordinates in which the phase has no kinks.

Bounds on component masses limit the chirp mass differently at each mass ratio. The cube follows
those limits, so the phase has a kink wherever one bound takes over from another, and a smooth
network cannot learn it.
"""

from collections.abc import Callable, Sequence

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.layers import Constants
from tfpercival.priors.cube import UnitCube

# With this many cells, the table rounds off a kink by a few thousandths of a radian.
_CELLS = 2048


class Shear(keras.layers.Layer):
    """Restates the coordinate `mass` as a share of the widest range of chirp masses.

    Args:
        ratio, mass: The indices of the two coordinates.
        bounds: The lowest and highest share (2, cells + 1), evenly spaced along `ratio`.
    """

    def __init__(self, ratio: int, mass: int, bounds: np.ndarray) -> None:
        super().__init__()
        self.ratio, self.mass = ratio, mass
        values = np.stack([bounds[0], bounds[1] - bounds[0]])
        table = np.r_[values[:, :-1], _CELLS * np.diff(values)]
        self.arrays = Constants({"table": table.astype(np.float32)})
        self.built = True

    @classmethod
    def of(cls, space: UnitCube, names: Sequence[str]) -> "Shear | None":
        """The shear of the coordinates `names` of a space, or `None` if its cube is a plain box."""
        window = space.chirp_mass_window(np.linspace(0, 1, _CELLS + 1))
        return window and cls(names.index(window[0]), names.index("chirp_mass"), window[1])

    def apply(self, x: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        """The new coordinates (N, n), and a map from Jacobians (K, N, n) in them to those in x."""
        own = tf.unstack(x)
        cell = tf.clip_by_value(tf.cast(own[self.ratio] * _CELLS, tf.int32), 0, _CELLS - 1)
        low, width, low_slope, width_slope = tf.unstack(
            tf.gather(self.arrays.get("table"), cell, axis=1)
        )
        offset = own[self.ratio] - tf.cast(cell, tf.float32) / _CELLS
        tilt = low_slope + own[self.mass] * width_slope
        own[self.mass] = low + own[self.mass] * width + offset * tilt

        def pull_back(jacobian: Tensor) -> Tensor:
            columns = tf.unstack(jacobian, axis=1)
            columns[self.ratio] += tilt * columns[self.mass]
            columns[self.mass] *= width + offset * width_slope
            return tf.stack(columns, 1)

        return tf.stack(own), pull_back
