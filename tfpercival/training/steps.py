"""One optimiser step, on one device or on every replica of a `tf.distribute` strategy."""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.core.errors import InputError
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.settings import Training
from tfpercival.training.optimizer import Muon
from tfpercival.training.streams import Source, batches, examples, seeds

_WARM_UP = 0.02
# The share of training over which the learning rate falls linearly to zero.
_DECAY = 0.7
_GRADIENT_LIMIT = 2.0
# The running average of the weights spans about this many steps.
_AVERAGED_STEPS = 300
# XLA takes about ten seconds to compile a step, which only this many steps repay.
_WORTH_COMPILING = 1000

Step = Callable[[], tuple[Tensor, Tensor]]


def is_writer() -> bool:
    """Whether this process is the one that writes files, among the workers of a strategy."""
    return (
        bool(tf.distribute.get_strategy().extended.should_checkpoint)
        if tf.distribute.has_strategy()
        else True
    )


class Stepper:
    """The optimiser of an estimator, and the function that takes a step with it.

    Attributes:
        average: A running average of the weights, if one was asked for.
    """

    def __init__(self, estimator: Estimator, settings: Training, averaged: bool) -> None:
        self.estimator, self._size, self._steps = (
            estimator,
            settings.batch_size,
            int(settings.steps or 0),
        )
        self._strategy = tf.distribute.get_strategy()
        self.replicas = int(self._strategy.num_replicas_in_sync)
        if self._size % self.replicas:
            raise InputError(
                f"batch_size {self._size} does not divide among {self.replicas} replicas."
            )
        self.weights = estimator.trainable_variables
        kind = Muon if settings.optimizer == "muon" else keras.optimizers.Adam
        self.optimizer = estimator.optimizer = kind(settings.learning_rate, beta_2=0.99)
        self.optimizer.build(self.weights)
        self.average = [
            tf.Variable(weight.numpy(), trainable=False) for weight in self.weights if averaged
        ]

    def _schedule(self, step: Tensor) -> Tensor:
        """The share of the peak learning rate at a step."""
        done = (step + 1) / (self._steps + 1)
        return tf.where(
            step < 0, 1.0, tf.minimum(1.0, tf.minimum(done / _WARM_UP, (1 - done) / _DECAY))
        )

    def _before_step(self) -> None:
        step, rate = (
            tf.cast(self.optimizer.iterations.value, tf.float32),
            self.optimizer.learning_rate,
        )
        # The rate moves by a ratio, so that a change made by a callback lasts.
        rate.assign(rate * self._schedule(step) / self._schedule(step - 1))

    def _after_step(self) -> None:
        share = tf.maximum(
            1 / _AVERAGED_STEPS, 5 / (tf.cast(self.optimizer.iterations.value, tf.float32) + 4)
        )
        for average, weight in zip(self.average, self.weights, strict=False):
            average.assign_add(tf.cast(share, average.dtype) * (weight.value - average))

    def _gradients(self, data: Tensor, theta: Tensor) -> tuple[list[Tensor], Tensor, Tensor]:
        """This replica's share of the gradient and the loss, and its failed simulations."""
        data = tf.cast(data, tf.float64)
        valid = tf.reduce_all(
            tf.math.is_finite(data), list(range(1, len(data.shape))), keepdims=True
        )
        counted = tf.cast(tf.reshape(valid, [-1]), tf.float32)
        with tf.GradientTape() as tape:
            losses = self.estimator.losses_of(tf.where(valid, data, 0.0), theta, True)
            loss = tf.reduce_sum(counted * losses) / tf.maximum(tf.reduce_sum(counted), 1.0) + sum(
                self.estimator.losses
            )
        gradients = tape.gradient(
            loss, [weight.value for weight in self.weights], unconnected_gradients="zero"
        )
        norm = tf.linalg.global_norm([tf.cast(gradient, tf.float32) for gradient in gradients])
        scale = _GRADIENT_LIMIT / tf.maximum(norm, _GRADIENT_LIMIT) / self.replicas
        # A gradient that is not finite shows in the loss, which the caller checks.
        return (
            [tf.cast(scale, g.dtype) * g for g in gradients],
            (loss + 0 * norm) / self.replicas,
            tf.reduce_sum(1 - counted),
        )

    def function(self, source: Source, seed: int, first: int) -> Step:
        """A function that learns from the stream's next batch, from batch number `first` on.

        It returns the loss, and how many simulations were not finite. `tf.data` runs on the host.
        So for any other device the stream carries only each batch's seed, and the same simulation
        runs on the device.
        """
        names, compile = self.estimator.space.parameters, self._steps >= _WORTH_COMPILING
        if tf.distribute.has_strategy():
            return self._replicated(source, iter(seeds(seed, first)), compile)
        device = str(self.weights[0].value.device)
        on_host = source.on_host or device.endswith("CPU:0")
        stream = iter(
            batches(source, names, self._size, seed, first) if on_host else seeds(seed, first)
        )

        @tf.function(jit_compile=compile, autograph=False)
        def learn(data: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
            gradients, loss, invalid = self._gradients(data, theta)
            self._before_step()
            self.optimizer.apply(gradients, self.weights)
            self._after_step()
            return loss, invalid

        def step() -> tuple[Tensor, Tensor]:
            with tf.device("CPU:0"):
                item = next(stream)
            with tf.device(device):
                return learn(*(item if on_host else examples(source, item, self._size, names)))

        return tf.function(step, autograph=False)

    def _replicated(self, source: Source, stream: Any, compile: bool) -> Step:
        gradients_of = tf.function(self._gradients, jit_compile=compile, autograph=False)

        def replica(seed: Tensor) -> tuple[Tensor, Tensor]:
            own = replica_seed(seed, tf.distribute.get_replica_context().replica_id_in_sync_group)
            gradients, loss, invalid = gradients_of(
                *examples(source, own, self._size // self.replicas, self.estimator.space.parameters)
            )
            self.optimizer.apply(gradients, self.weights)
            return loss, invalid

        def step() -> tuple[Tensor, Tensor]:
            self._before_step()
            results = self._strategy.run(
                tf.autograph.experimental.do_not_convert(replica), (next(stream),)
            )
            self._after_step()
            loss, invalid = (self._strategy.reduce("SUM", result, None) for result in results)
            return loss, invalid

        return tf.function(step, autograph=False)


def replica_seed(seed: Tensor, replica: Tensor) -> Tensor:
    """A batch's seed on one replica. Each has its own range of the counter."""
    return seed + np.array([0, 1 << 32]) * tf.cast(replica, tf.int64)
