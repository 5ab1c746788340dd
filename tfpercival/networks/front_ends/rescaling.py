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


class ChirpMassRescaling(keras.layers.Layer):
    """Restates the chirp mass's coordinate as a share of its widest range:

        share = low(x_ratio) + x_mass * width(x_ratio)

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
        self.built = True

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
