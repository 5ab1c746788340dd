"""A scale-free ROMAN's waveforms and their derivatives, in a few broad frequency bins."""

from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.band import Band
from tfpercival.priors.binary import complete
from tfpercival.priors.cube import UnitCube
from tfpercival.waveforms.roman.reduced import add_array
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

# Over the default band a bin is 10% wide. Near a peak, data divided by its waveform are flat in
# one.
BINS = 40
_STEP = 1e-6


def bin_edges(band: Band) -> FloatArray:
    """The edges (BINS + 1,) in Hz."""
    return np.geomspace(band.low, band.high, BINS + 1)


def bin_centres(band: Band) -> FloatArray:
    """The frequencies (BINS,) that stand for the bins."""
    edges = bin_edges(band)
    return np.sqrt(edges[1:] * edges[:-1])


class Curves(NamedTuple):
    """Log amplitude at 1 Mpc and phase (B, n), and their derivatives (B, N, n) in the cube."""

    log_amplitude: Tensor
    log_amplitude_slopes: Tensor
    phase: Tensor
    phase_slopes: Tensor


class BinnedWaveforms(keras.layers.Layer):
    """Evaluates `Curves` at points (N, n) of a space's cube."""

    def __init__(self, roman: ScaleFreeRoman, space: UnitCube, band: Band) -> None:
        super().__init__()
        # Keras must not track ROMAN, or the posterior network would go on training it.
        object.__setattr__(self, "roman", roman)
        self.space, self.frequencies = space, bin_centres(band)
        tables, (self._first, self._spacing) = roman.mode_tables()
        object.__setattr__(self, "_rows", [rows for rows, _ in tables])
        self.tables = [
            add_array(self, f"table_{index}", table) for index, (_, table) in enumerate(tables)
        ]
        self.built = True

    def curves(self, x: Tensor) -> Curves:
        size = self.space.size
        points = tf.cast(tf.transpose(x), tf.float64)[:, None] + _STEP * np.eye(size + 1, size, -1)
        values = complete(
            self.space.prior.with_fixed(self.space.decode(tf.reshape(points, [-1, size])))
        )
        weights = self.roman.weights_of(values["asymmetry"], values["chi_1"], values["chi_2"])
        both = tf.concat([tf.math.log(values["total_mass"])[:, None], weights], -1)
        both = tf.reshape(both, [-1, size + 1, both.shape[-1]])
        both = tf.cast(tf.concat([both[:, :1], (both[:, 1:] - both[:, :1]) / _STEP], 1), tf.float32)
        log_mass, weights = tf.transpose(both[..., 0]), both[..., 1:]
        place = (
            log_mass[0, :, None] + (np.log(self.frequencies) - self._first).astype(np.float32)
        ) / float(self._spacing)
        cells = self.tables[0].shape[0]
        cell = tf.clip_by_value(tf.floor(place), 0, cells - 1)
        part = tf.transpose(tf.minimum(place - cell, 1.0))
        found = []
        for rows, table, power in zip(self._rows, self.tables, (2.0, 0.0), strict=True):
            modes = tf.reshape(
                tf.gather(table.value, tf.cast(cell, tf.int32)), [-1, 2 * BINS, len(rows)]
            )
            products = tf.matmul(modes, tf.gather(weights, rows, axis=-1), transpose_b=True)
            value, rise = tf.unstack(
                tf.transpose(tf.reshape(products, [-1, BINS, 2, size + 1]), [2, 1, 3, 0])
            )
            value += part[:, None] * rise + power * log_mass
            found += [value[:, 0], value[:, 1:] + rise[:, :1] / float(self._spacing) * log_mass[1:]]
        return Curves(*found)
