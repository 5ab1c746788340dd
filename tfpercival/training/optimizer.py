"""The optimiser."""

from typing import Any

import keras
import tensorflow as tf

from tfpercival.core.arrays import Tensor

# The quintic Newton-Schulz iteration of Muon (Jordan et al. 2024), which drives singular values to
# about 1.
_QUINTIC = (3.4445, -4.7750, 2.0315)
_ITERATIONS = 4
_MOMENTUM = 0.9
# Narrower matrices are output layers, whose rows differ in meaning and scale.
_NARROWEST = 32


class Muon(keras.optimizers.Adam):
    """Adam, except that each hidden layer's matrix takes an orthogonalised momentum step.

    Keras's own Muon picks its matrices by their names, which a user's front end does not follow.
    """

    def update_step(self, gradient: Tensor, variable: Any, learning_rate: Tensor) -> None:
        if len(variable.shape) != 2 or variable.shape[1] < _NARROWEST or min(variable.shape) < 8:
            super().update_step(gradient, variable, learning_rate)
            return
        momentum = self._momentums[self._get_variable_index(variable)]
        self.assign(momentum, _MOMENTUM * momentum + gradient)
        # This factor gives the step about the size of Adam's, so that one rate serves both.
        size = 0.2 * max(variable.shape) ** 0.5
        direction = _orthogonalise(gradient + _MOMENTUM * momentum)
        self.assign_sub(variable, learning_rate * size * direction)


def _orthogonalise(matrix: Tensor) -> Tensor:
    tall = matrix.shape[0] > matrix.shape[1]
    x = tf.transpose(matrix) if tall else matrix
    x /= tf.sqrt(tf.reduce_sum(x * x)) + 1e-12
    a, b, c = _QUINTIC
    for _ in range(_ITERATIONS):
        gram = tf.matmul(x, x, transpose_b=True)
        x = a * x + (b * gram + c * (gram @ gram)) @ x
    return tf.transpose(x) if tall else x
