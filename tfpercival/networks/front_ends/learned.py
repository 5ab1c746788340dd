"""Front ends that learn their summary from the data alone."""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.errors import InputError
from tfpercival.networks.front_ends.scaling import fit_scaling, linear_scaling
from tfpercival.networks.layers import FrontEnd, GatedResidual, dense, layer_seed, silu
from tfpercival.networks.settings import Convolutional, Perceptron
from tfpercival.networks.summary import Outlier, Summary

# Strided convolutions shorten a series until it has at most this many steps.
_SHORTEST_SERIES = 16
# The length of a kernel, and its stride.
_FIRST_CONVOLUTION = (32, 8)
_LATER_CONVOLUTIONS = (4, 2)


class LearnedFrontEnd(FrontEnd):
    """Scales float64 data, which may be as small as strain, and applies a Keras network.

    Args:
        settings: A `Perceptron`, a `Convolutional`, or the user's own Keras layer or model.
        examples: Finite data (n, ...) that set the scaling.
        theta: Their parameters (n, D). Without them the scaling is linear, as suits coefficients.
        random: Seeds the weights.
    """

    def __init__(
        self,
        settings: Any,
        examples: FloatArray,
        theta: FloatArray | None,
        random: np.random.Generator,
    ) -> None:
        super().__init__(autocast=False)
        # A user's own network may or may not slide along time, so there the data decide.
        is_own = isinstance(settings, keras.layers.Layer)
        is_series = None if is_own else isinstance(settings, Convolutional)
        self.scaling = (
            linear_scaling(examples, is_series)
            if theta is None
            else fit_scaling(examples, theta, is_series)
        )
        if isinstance(settings, Perceptron):
            self.body = _perceptron(settings, random)
        elif isinstance(settings, Convolutional):
            self.body = _convolutional(settings, examples.shape[1:], random)
        else:
            self.body = settings

    def summarize(self, data: Tensor, training: bool) -> Summary:
        scaled, deviations = self.scaling.apply(data)
        embedding = self.body(scaled, training=training)
        if not tf.is_tensor(embedding) or len(embedding.shape) != 2:
            raise InputError(
                "A front end must return one tensor of shape (batch, features), but this one "
                f"returned {getattr(embedding, 'shape', type(embedding).__name__)}."
            )
        farthest = tf.reduce_max(deviations, list(range(1, len(scaled.shape))))
        return Summary.plain(tf.cast(embedding, tf.float32), Outlier(farthest).pack())


def _perceptron(settings: Perceptron, random: np.random.Generator) -> keras.Sequential:
    layers = [keras.layers.Flatten()]
    if settings.residual:
        return keras.Sequential([*layers, GatedResidual(settings.width, settings.depth, random)])
    for _ in range(settings.depth):
        layers += [dense(settings.width, random, 2**0.5), keras.layers.LeakyReLU(0.01)]
    return keras.Sequential(layers)


def _convolutional(
    settings: Convolutional, shape: tuple[int, ...], random: np.random.Generator
) -> keras.Sequential:
    if len(shape) not in (1, 2):
        raise InputError(f"Convolutional needs data (n, T) or (n, T, channels), not (n, *{shape}).")
    layers = [keras.layers.Reshape((shape[0], -1))]
    length = shape[0]
    kernel, stride = _FIRST_CONVOLUTION
    while length > _SHORTEST_SERIES:
        options = {"kernel_initializer": keras.initializers.HeNormal(layer_seed(random))}
        options |= {"padding": "same", "activation": silu}
        layers.append(keras.layers.Conv1D(settings.filters, kernel, stride, **options))
        length = math.ceil(length / stride)
        kernel, stride = _LATER_CONVOLUTIONS
    layers += [keras.layers.Flatten(), GatedResidual(settings.width, 2, random)]
    return keras.Sequential(layers)
