"""A trained `Estimator` as TensorFlow functions that need neither this package nor TFP."""

import tensorflow as tf

from tfpercival.io.savedmodel import traced
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.runtime import PREDICT
from tfpercival.waveforms.roman.network import StoredNetwork
from tfpercival.waveforms.roman.storage import roman_variables


def export(
    estimator: Estimator, data_shape: tuple[int, ...], roman: StoredNetwork | None
) -> tf.Module:
    """A module with the functions that `Runtime` calls, and the weights that they read.

    The names of its attributes are part of the saved format.
    """
    module = tf.Module()
    size = len(estimator.cube.parameters)
    module.weights = [variable.value for variable in estimator.variables]
    module.roman = {} if roman is None else roman_variables(roman)
    # A bound method would make the SavedModel keep the whole Keras model, so each is wrapped.
    predict = traced(
        lambda data: estimator.state_and_statistics(data), data=([None, *data_shape], tf.float64)
    )
    setattr(module, PREDICT, predict)
    state_shape, _ = predict.get_concrete_function().output_shapes
    state = ([None, state_shape[-1]], tf.float32)
    module.density = traced(
        lambda state, theta: estimator.log_prob(state, theta),
        state=state,
        theta=([None, None, size], tf.float64),
    )
    module.transport = traced(
        lambda state, uniform: estimator.transport(state, uniform),
        state=state,
        uniform=([None, None, size + 1], tf.float64),
    )
    module.moments = traced(lambda state: estimator.moments(state), state=state)
    return module
