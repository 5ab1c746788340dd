"""The ROMAN network."""

import functools
from collections.abc import Mapping
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import ComplexArray, FloatArray, Tensor
from tfpercival.core.band import Band
from tfpercival.core.errors import InputError
from tfpercival.priors.binary import column_names
from tfpercival.priors.masses import asymmetry
from tfpercival.priors.prior import Prior

# float16 halves the size of a model and costs a mismatch below 1e-7. The factor keeps the
# basis vectors' small entries clear of its underflow.
BASIS_SCALE = 1024.0
# The network is trusted this far beyond the range of each input, in half ranges.
_REACH = 1.02
_TRAINED = ("hidden", "output")
_CHUNK = 8192


def raw_inputs(theta: Tensor) -> Tensor:
    """The network's inputs (..., P + 1) before scaling, from float64 parameters (..., P)."""
    chirp_mass, eta, *others = tf.unstack(theta, axis=-1)
    delta = asymmetry({"symmetric_mass_ratio": eta})
    return tf.stack([tf.math.log(chirp_mass), tf.math.log(eta), delta, *others], -1)


class StoredNetwork(keras.Model):
    """A Keras model that is wholly described by named arrays and JSON metadata.

    Attributes:
        parameters: Names of the columns that it takes.
        prior: The prior whose support it covers.
        band: Its frequency grid.
        metadata: Its waveform, noise curve, and measured `accuracy`.
    """

    parameters: tuple[str, ...]

    def __init__(self, arrays: Mapping[str, np.ndarray], metadata: Mapping[str, Any]) -> None:
        super().__init__(name="roman", autocast=False)
        # Keras would wrap plain containers in trackers, which JSON cannot write.
        object.__setattr__(self, "metadata", dict(metadata))
        self.prior = Prior(**metadata["prior"])
        self.band = Band(**metadata["band"])
        self.state = {
            name: add_array(self, name, array, name in _TRAINED) for name, array in arrays.items()
        }
        self.built = True

    def array(self, name: str) -> np.ndarray:
        """One of the stored arrays."""
        return np.asarray(self.state[name].value.numpy())

    def __call__(self, theta: Any, **options: Any) -> Tensor:
        # Keras would convert a list to float32, which is too coarse for a phase this long.
        if not (tf.is_tensor(theta) or keras.backend.is_keras_tensor(theta)):
            theta = np.asarray(theta, float)
        if len(theta.shape) == 0 or theta.shape[-1] not in (2, 4, len(self.parameters)):
            raise InputError(
                f"ROMAN takes rows of {', '.join(self.parameters)}, or of the first two, "
                f"but got shape {tuple(theta.shape)}."
            )
        return super().__call__(theta, **options)

    def _all_columns(self, theta: Tensor) -> Tensor:
        """Float64 parameters, with zeros for the columns that were left out."""
        missing = len(self.parameters) - theta.shape[-1]
        theta = tf.cast(theta, tf.float64)
        return tf.concat([theta, *[tf.zeros_like(theta[..., :1])] * missing], -1)


def add_array(
    layer: keras.layers.Layer, name: str, array: np.ndarray, trainable: bool = False
) -> Any:
    """Give a layer a weight with this value and type."""
    if array.dtype == np.int8 and tf.distribute.has_strategy():
        array = array.astype(np.float16)  # Workers cannot send each other single bytes.
    weight = layer.add_weight(
        shape=array.shape, dtype=array.dtype.name, initializer=lambda shape, dtype: array,
        trainable=trainable, autocast=False, name=name,
    )  # fmt: skip
    weight.is_constant = not trainable
    return weight


class Roman(StoredNetwork):
    """A network from source parameters to the reduced-basis coefficients of a unit-norm signal.

    Call it on rows of (chirp_mass, symmetric_mass_ratio, chi_1, chi_2), or of the first two for
    zero spins. If its prior has a time or a phase, (geocent_time, phase) follow. It returns float32
    coefficients (..., d), is differentiable, and gives NaN for rows beyond the ranges that it
    learned. Make one with `fit_roman` or `load_roman`.
    """

    def __init__(self, arrays: Mapping[str, np.ndarray], metadata: Mapping[str, Any]) -> None:
        super().__init__(arrays, metadata)
        object.__setattr__(self, "parameters", column_names(self.prior))
        spec = tf.TensorSpec([None, len(self.parameters)], tf.float64)
        self._compiled = tf.function(self.call, input_signature=[spec], autograph=False)

    @property
    def size(self) -> int:
        """The number d of real coefficients."""
        return int(self.state["interpolant"].shape[1])

    @property
    def frequencies(self) -> FloatArray:
        """The grid in Hz, shape (F,)."""
        return self.band.frequencies

    @property
    def psd(self) -> FloatArray:
        """The noise curve in 1/Hz on the grid."""
        return self.array("psd")

    @functools.cached_property
    def basis(self) -> ComplexArray:
        """The orthonormal basis of whitened waveforms, shape (d / 2, F)."""
        real, imaginary = np.split(self.array("basis").astype(float) / BASIS_SCALE, 2)
        return real + 1j * imaginary

    def components(self, theta: Tensor) -> Tensor:
        """The weights of the phase modes and the amplitude modes, for parameters (..., P)."""
        theta = self._all_columns(theta)
        scaled = (raw_inputs(theta) - self.state["centre"].value) / self.state["half_range"].value
        known = tf.reduce_all(tf.abs(scaled) <= _REACH, -1) & (theta[..., 1] <= 0.25 + 1e-9)
        x = tf.cast(scaled, tf.float32)
        x = tf.concat([x, tf.ones_like(x[..., :1])], -1)
        features = tf.concat([tf.tanh(_dot(x, self.state["hidden"].value)), x], -1)
        return _dot(features, self.state["output"].value) + tf.where(known, 0.0, np.nan)[..., None]

    def call(self, theta: Tensor) -> Tensor:
        phase_modes, amplitude_modes = self.state["node_phase"], self.state["node_amplitude"]
        c, a = tf.split(self.components(theta), [-1, amplitude_modes.shape[0]], -1)
        phase = _dot(tf.concat([tf.ones_like(c[..., :1]), c], -1), phase_modes.value)
        amplitude = _dot(a, amplitude_modes.value)
        at_nodes = tf.concat([amplitude * tf.cos(phase), -amplitude * tf.sin(phase)], -1)
        return tf.math.l2_normalize(_dot(at_nodes, self.state["interpolant"].value), -1)

    def compute_output_shape(self, input_shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*input_shape[:-1], self.size)

    def coefficients(self, theta: FloatArray) -> np.ndarray:
        """The same as a call for rows (n, P), as a NumPy array and in bounded working memory."""
        starts = range(0, max(len(theta), 1), _CHUNK)
        return np.concatenate([self._compiled(theta[i : i + _CHUNK]).numpy() for i in starts])

    def project_grid(self, strain: Tensor) -> Tensor:
        """Coefficients (n, d) of float64 strain (n, F, 2) in 1/Hz on the model's own grid."""
        white = strain * tf.sqrt(4 * self.band.df / self.state["psd"].value)[:, None]
        basis = tf.cast(self.state["basis"].value, tf.float64) / BASIS_SCALE
        (rr, ri), (ir, ii) = (
            tf.split(tf.matmul(white[..., part], basis, transpose_b=True), 2, -1) for part in (0, 1)
        )
        return tf.concat([rr + ii, ir - ri], -1)


def _dot(rows: Tensor, matrix: Tensor) -> Tensor:
    return tf.matmul(rows, matrix) if len(rows.shape) > 1 else tf.matmul(rows[None], matrix)[0]
