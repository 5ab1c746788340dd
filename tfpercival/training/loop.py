"""The training loop."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from tfpercival.arrays import FloatArray, Tensor
from tfpercival.errors import TrainingError
from tfpercival.networks.estimator import Estimator
from tfpercival.settings import Training
from tfpercival.simulation.source import Source, batches, examples, seeds
from tfpercival.training.optimizer import Muon
from tfpercival.training.progress import ProgressBar

# The stream has no end, so for callbacks an epoch is this many steps.
EPOCH_STEPS = 100
# XLA takes about ten seconds to compile a step, which only this many steps repay.
_WORTH_COMPILING = 1000
_WARM_UP = 0.02
# The share of training over which the learning rate falls linearly to zero.
_DECAY = 0.7
_GRADIENT_LIMIT = 2.0
# Training on a finite set stops after this many epochs without a better validation loss, or
# after half as many as it took to reach the best, if that is more.
_PATIENCE = 10
# Validation uses a running average of the weights over about this many steps.
_AVERAGED_STEPS = 300


@dataclass
class History:
    """What training has done so far."""

    steps: int = 0
    invalid: int = 0
    loss: list[float] = field(default_factory=list)
    validation_loss: list[float] = field(default_factory=list)

    @property
    def is_stale(self) -> bool:
        """Whether the validation loss has stopped improving."""
        best = int(np.argmin(self.validation_loss or [0]))
        return len(self.validation_loss) - 1 - best >= max(_PATIENCE, best // 2)


class Trainer:
    """Trains an estimator on the stream of a source.

    Args:
        estimator: A network whose weights exist already.
        source: Gives the examples.
        settings: With every value filled in.
        seed: Fixes the stream.
        validation: Held-out data and parameters, which turn on early stopping.
    """

    def __init__(
        self,
        estimator: Estimator,
        source: Source,
        settings: Training,
        seed: int,
        validation: tuple[FloatArray, FloatArray] | None = None,
    ) -> None:
        self.estimator, self.source, self.settings = estimator, source, settings
        self.seed, self.validation, self.history = seed, validation, History()
        self.steps = int(settings.steps or 0)
        kind = Muon if settings.optimizer == "muon" else keras.optimizers.Adam
        self.weights = estimator.trainable_variables
        self.optimizer = estimator.optimizer = kind(settings.learning_rate, beta_2=0.99)
        self.optimizer.build(self.weights)
        self.average = [tf.Variable(weight.value) for weight in self.weights if validation]
        self.best = [tf.Variable(weight.value) for weight in estimator.variables if validation]
        self.device = _device_of(self.weights[0])
        self._validation_losses = tf.function(
            lambda data, theta: estimator.losses_of(data, theta, False), autograph=False, reduce_retracing=True
        )

    def _schedule(self, step: Tensor) -> Tensor:
        """The share of the peak learning rate at a step."""
        done = (tf.cast(step, tf.float32) + 1) / (self.steps + 1)
        return tf.where(step < 0, 1.0, tf.minimum(1.0, tf.minimum(done / _WARM_UP, (1 - done) / _DECAY)))

    def _learn(self, data: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        """One step. Returns the mean loss, and how many simulations were not finite."""
        data = tf.cast(data, tf.float64)
        valid = tf.reduce_all(tf.math.is_finite(data), list(range(1, len(data.shape))), keepdims=True)
        share = tf.cast(tf.reshape(valid, [-1]), tf.float32)
        with tf.GradientTape() as tape:
            losses = self.estimator.losses_of(tf.where(valid, data, 0.0), theta, True)
            loss = tf.reduce_sum(share * losses) / tf.maximum(tf.reduce_sum(share), 1.0)
            loss += sum(self.estimator.losses)
        gradients = tape.gradient(loss, [w.value for w in self.weights], unconnected_gradients="zero")
        gradients, norm = tf.clip_by_global_norm(gradients, _GRADIENT_LIMIT)
        # The rate moves by a ratio, so that a change made by a callback lasts.
        step = tf.cast(self.optimizer.iterations.value, tf.int32)
        self.optimizer.learning_rate.assign(
            self.optimizer.learning_rate * self._schedule(step) / self._schedule(step - 1)
        )
        self.optimizer.apply(gradients, self.weights)
        rate = tf.maximum(1 / _AVERAGED_STEPS, 5 / tf.cast(step + 5, tf.float32))
        for average, weight in zip(self.average, self.weights, strict=False):
            average.assign_add(rate * (weight - average))
        return loss + 0 * norm, tf.reduce_sum(1 - share)

    def step_function(self, compile: bool = True) -> Callable[[], tuple[Tensor, Tensor]]:
        """A function that takes the next batch of the stream and learns from it.

        `tf.data` runs on the host. So for any other device the stream carries only each batch's
        seed, and the same simulation runs on the device.
        """
        names, size = self.estimator.space.parameters, self.settings.batch_size
        learn = tf.function(self._learn, jit_compile=compile, autograph=False)
        on_host = self.source.on_host or self.device.endswith("CPU:0")
        first = self.history.steps
        stream = iter(batches(self.source, names, size, self.seed, first) if on_host else seeds(self.seed, first))

        @tf.function(autograph=False)
        def step() -> tuple[Tensor, Tensor]:
            with tf.device("CPU:0"):
                item = next(stream)
            with tf.device(self.device):
                return learn(*(item if on_host else examples(self.source, item, size, names)))

        return step

    def run(self, callbacks: Sequence[Any], progress: bool) -> History:
        """Train to the end, and leave the estimator with its final or best weights."""
        history, estimator = self.history, self.estimator
        bars = [ProgressBar(self.steps, history.steps)] if progress else []
        hooks = keras.callbacks.CallbackList(
            [*callbacks, *bars], model=estimator, epochs=-(-self.steps // EPOCH_STEPS), steps=EPOCH_STEPS, verbose=0
        )
        step, logs = self.step_function(self.steps >= _WORTH_COMPILING), {}
        estimator.stop_training = False
        try:
            hooks.on_train_begin()
            while history.steps < self.steps and not (estimator.stop_training or history.is_stale):
                epoch = len(history.loss)
                hooks.on_epoch_begin(epoch)
                logs = self._epoch(step, [*callbacks, *bars])
                hooks.on_epoch_end(epoch, logs)
            hooks.on_train_end(logs)
        finally:
            for bar in bars:
                bar.close()
        if history.validation_loss:
            _assign(estimator.variables, self.best)
        if not all(np.isfinite(weight.numpy()).all() for weight in self.weights):
            raise TrainingError("The network's weights are not finite after training, so no model was made.")
        return history

    def _epoch(self, step: Callable[[], tuple[Tensor, Tensor]], callbacks: list[Any]) -> dict[str, float]:
        history, losses = self.history, []
        for batch in range(min(EPOCH_STEPS, self.steps - history.steps)):
            for callback in callbacks:
                callback.on_train_batch_begin(batch)
            loss, invalid = (float(value) for value in step())
            if not np.isfinite(loss):
                raise TrainingError(
                    f"The loss or its gradient is not finite at step {history.steps + 1}, so no "
                    "model was made. Lower the learning rate, and check the data for extreme values."
                )
            losses.append(loss)
            history.steps += 1
            history.invalid += int(invalid)
            for callback in callbacks:
                callback.on_train_batch_end(batch, {"loss": loss})
            if self.estimator.stop_training:
                break
        history.loss.append(float(np.mean(losses)))
        logs = {"loss": history.loss[-1], "learning_rate": float(self.optimizer.learning_rate)}
        return logs | ({"val_loss": self._validate(*self.validation)} if self.validation else {})

    def _validate(self, data: FloatArray, theta: FloatArray) -> float:
        """The validation loss of the averaged weights, which are kept if it is the best so far."""
        current = [weight.numpy() for weight in self.weights]
        _assign(self.weights, self.average)
        parts = [self._validation_losses(data[i : i + 2048], theta[i : i + 2048]) for i in range(0, len(data), 2048)]
        loss = float(np.mean(np.concatenate(parts)))
        if not np.isfinite(loss):
            raise TrainingError("The validation loss is not finite, so no model was made. Check the data for extreme values.")
        if loss < min(self.history.validation_loss, default=np.inf):
            _assign(self.best, [variable.value for variable in self.estimator.variables])
        self.history.validation_loss.append(loss)
        _assign(self.weights, current)
        return loss

    def summary(self) -> dict[str, Any]:
        """The settings and the outcome, for a model's metadata."""
        history = self.history
        outcome = {"steps_taken": history.steps, "final_loss": history.loss[-1]}
        if history.validation_loss:
            outcome["validation_loss"] = min(history.validation_loss)
        return {**dataclasses.asdict(self.settings), **outcome}


def _assign(variables: Sequence[Any], values: Sequence[Any]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.assign(value)


def _device_of(weight: Any) -> str:
    return str(weight.value.device)
