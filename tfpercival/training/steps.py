"""The optimiser, and its step on one device or on every replica of a `tf.distribute` strategy."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.core.errors import InputError
from tfpercival.networks.estimator import Estimator
from tfpercival.training.settings import Training
from tfpercival.training.streams import REPLICA_STRIDE, Stream, batches, one_batch, seeds

# The quintic Newton-Schulz iteration of Muon (Jordan et al. 2024), which drives singular values to
# about 1.
_QUINTIC = (3.4445, -4.7750, 2.0315)
_ITERATIONS = 4
_MOMENTUM = 0.9
# Narrower matrices are output layers, whose rows differ in meaning and scale.
_NARROWEST = 32
# The shares of training over which the learning rate rises from zero, and falls back to it.
_WARM_UP = 0.02
_DECAY = 0.7
_GRADIENT_LIMIT = 2.0
# The running average of the weights spans about this many steps.
_AVERAGED_STEPS = 300
# XLA takes about ten seconds to compile a step, which only this many steps repay.
_WORTH_COMPILING = 1000

# Learns from the next batch, and returns its loss and how many simulations were not finite.
TrainingStep: TypeAlias = Callable[[], tuple[Tensor, Tensor]]


class Muon(keras.optimizers.Adam):
    """Adam, except that each hidden layer's matrix takes an orthogonalised momentum step.

    Keras's own Muon picks its matrices by their names, which a user's front end does not follow.
    """

    def update_step(self, gradient: Tensor, variable: Any, learning_rate: Tensor) -> None:
        if len(variable.shape) != 2 or variable.shape[1] < _NARROWEST or min(variable.shape) < 8:
            super().update_step(gradient, variable, learning_rate)
            return
        momenta = [each for each in self.variables if each.name.endswith("momentum")]
        # Keras's own account of how to write an optimiser finds a variable's slot in this way.
        momentum = momenta[self._get_variable_index(variable)]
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


class _Share(NamedTuple):
    """One replica's share of the gradient and of the loss, and its failed simulations."""

    gradients: list[Tensor]
    loss: Tensor
    invalid: Tensor


def is_worth_compiling(settings: Training) -> bool:
    return (settings.steps or 0) >= _WORTH_COMPILING


def is_writer() -> bool:
    """Whether this process is the one that writes files, among the workers of a strategy."""
    if not tf.distribute.has_strategy():
        return True
    return bool(tf.distribute.get_strategy().extended.should_checkpoint)


def copies(variables: Sequence[Any]) -> list[Any]:
    """New variables with the same values, which do not train."""
    return [tf.Variable(variable.numpy(), trainable=False) for variable in variables]


class Stepper:
    """The optimiser of an estimator, and the function that takes a step with it.

    Attributes:
        average: A running average of the weights, if one was asked for.
    """

    def __init__(self, estimator: Estimator, settings: Training, averaged: bool) -> None:
        self._estimator = estimator
        self._batch_size = settings.batch_size
        self._steps = int(settings.steps or 0)
        self._compile = is_worth_compiling(settings) and estimator.front_end.suits_xla
        self._strategy = tf.distribute.get_strategy()
        self.replicas = int(self._strategy.num_replicas_in_sync)
        if self._batch_size % self.replicas:
            raise InputError(
                f"batch_size {self._batch_size} does not divide among {self.replicas} replicas."
            )
        self.weights = estimator.trainable_variables
        kind = Muon if settings.optimizer == "muon" else keras.optimizers.Adam
        self.optimizer = kind(
            settings.learning_rate, beta_2=0.99, weight_decay=settings.weight_decay or None
        )
        estimator.optimizer = self.optimizer
        self.optimizer.build(self.weights)
        self.average = copies(self.weights) if averaged else []

    def function(self, stream: Stream, seed: int, first: int) -> TrainingStep:
        """The step that learns from the stream, from batch number `first` on.

        `tf.data` runs on the host. So for any other device the dataset carries only each batch's
        seed, and the same simulation runs on the device.
        """
        if tf.distribute.has_strategy():
            return self._replicated(stream, iter(seeds(seed, first)))
        names = self._estimator.columns
        device = str(self.weights[0].value.device)
        on_host = stream.on_host or device.endswith("CPU:0")
        size = self._batch_size
        items = iter(batches(stream, names, size, seed, first) if on_host else seeds(seed, first))

        @tf.function(jit_compile=self._compile, autograph=False)
        def learn(data: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
            share = self._share(data, theta)
            self._move_learning_rate()
            self.optimizer.apply(share.gradients, self.weights)
            self._move_average()
            return share.loss, share.invalid

        def step() -> tuple[Tensor, Tensor]:
            with tf.device("CPU:0"):
                item = next(items)
            with tf.device(device):
                return learn(*(item if on_host else one_batch(stream, item, size, names)))

        return tf.function(step, autograph=False)

    def _replicated(self, stream: Stream, batch_seeds: Any) -> TrainingStep:
        share_of = tf.function(self._share, jit_compile=self._compile, autograph=False)
        size = self._batch_size // self.replicas

        @tf.autograph.experimental.do_not_convert
        def replica(seed: Tensor) -> tuple[Tensor, Tensor]:
            index = tf.distribute.get_replica_context().replica_id_in_sync_group
            own_seed = seed + np.array([0, REPLICA_STRIDE]) * tf.cast(index, tf.int64)
            share = share_of(*one_batch(stream, own_seed, size, self._estimator.columns))
            self.optimizer.apply(share.gradients, self.weights)
            return share.loss, share.invalid

        def step() -> tuple[Tensor, Tensor]:
            self._move_learning_rate()
            results = self._strategy.run(replica, (next(batch_seeds),))
            self._move_average()
            loss, invalid = (self._strategy.reduce("SUM", result, None) for result in results)
            return loss, invalid

        return tf.function(step, autograph=False)

    def _share(self, data: Tensor, theta: Tensor) -> _Share:
        data = tf.cast(data, tf.float64)
        data_axes = list(range(1, len(data.shape)))
        valid = tf.reduce_all(tf.math.is_finite(data), data_axes, keepdims=True)
        counted = tf.cast(tf.reshape(valid, [-1]), tf.float32)
        with tf.GradientTape() as tape:
            losses = self._estimator.losses_of(tf.where(valid, data, 0.0), theta, True)
            loss = tf.reduce_sum(counted * losses) / tf.maximum(tf.reduce_sum(counted), 1.0)
            loss += sum(self._estimator.losses)  # A user's front end may have regularisers.
        variables = [weight.value for weight in self.weights]
        gradients = tape.gradient(loss, variables, unconnected_gradients="zero")
        norm = tf.linalg.global_norm([tf.cast(gradient, tf.float32) for gradient in gradients])
        scale = _GRADIENT_LIMIT / tf.maximum(norm, _GRADIENT_LIMIT) / self.replicas
        return _Share(
            gradients=[tf.cast(scale, gradient.dtype) * gradient for gradient in gradients],
            # A gradient that is not finite shows in the loss, which the caller checks.
            loss=(loss + 0 * norm) / self.replicas,
            invalid=tf.reduce_sum(1 - counted),
        )

    def _schedule(self, step: Tensor) -> Tensor:
        """The share of the peak learning rate at a step."""
        done = (step + 1) / (self._steps + 1)
        share = tf.minimum(1.0, tf.minimum(done / _WARM_UP, (1 - done) / _DECAY))
        return tf.where(step < 0, 1.0, share)

    def _move_learning_rate(self) -> None:
        step = tf.cast(self.optimizer.iterations.value, tf.float32)
        rate = self.optimizer.learning_rate
        # The rate moves by a ratio, so that a change made by a callback lasts.
        rate.assign(rate * self._schedule(step) / self._schedule(step - 1))

    def _move_average(self) -> None:
        step = tf.cast(self.optimizer.iterations.value, tf.float32)
        # Early on the average spans only the last fifth of the steps, and so forgets the start.
        share = tf.maximum(1 / _AVERAGED_STEPS, 5 / (step + 4))
        for average, weight in zip(self.average, self.weights, strict=False):
            average.assign_add(tf.cast(share, average.dtype) * (weight.value - average))
