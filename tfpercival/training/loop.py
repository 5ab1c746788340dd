"""The training loop."""

import dataclasses
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import TrainingError
from tfpercival.core.extras import require
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.settings import Training
from tfpercival.training.checkpoints import Checkpoint
from tfpercival.training.progress import ProgressBar, TensorBoardLog
from tfpercival.training.steps import Step, Stepper, is_writer
from tfpercival.training.streams import Source

logger = logging.getLogger(__name__)

# The stream has no end, so for callbacks an epoch is this many steps.
EPOCH_STEPS = 100
# A checkpoint follows an epoch, unless that would take more than this share of the time.
_CHECKPOINT_SHARE = 0.05
# Training on a finite set stops after this many epochs without a better validation loss, or
# after half as many as it took to reach the best, if that is more.
_PATIENCE = 10
# A smaller gain in the validation loss does not count as better.
_LEAST_GAIN = 0.003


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
        losses = np.array(self.validation_loss or [0])
        best = int(np.argmax(losses <= losses.min() + _LEAST_GAIN))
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
        self.stepper = Stepper(estimator, settings, averaged=validation is not None)
        self.weights = self.stepper.weights
        # The bank and the other constants are rebuilt from the seed, and need no copy.
        self._network = [v for v in estimator.variables if not getattr(v, "is_constant", False)]
        self.best = [
            tf.Variable(variable.numpy(), trainable=False)
            for variable in self._network
            if validation
        ]
        self._validation_losses = tf.function(
            lambda data, theta: estimator.losses_of(data, theta, False),
            autograph=False,
            reduce_retracing=True,
        )

    def run(
        self, callbacks: Sequence[Any], progress: bool, checkpoint: Checkpoint | None = None
    ) -> History:
        """Train to the end, and leave the estimator with its final or best weights."""
        estimator, stepper = self.estimator, self.stepper
        state = [*self._network, *stepper.optimizer.variables, *stepper.average, *self.best]
        if checkpoint and (stored := checkpoint.restore(state)):
            self.history = History(**stored)
            logger.info("Resuming from step %d of %s", self.history.steps, checkpoint.path)
        history, callbacks = self.history, [*callbacks, *self._loggers()]
        bars = [ProgressBar(self.steps, history.steps)] if progress and is_writer() else []
        hooks = keras.callbacks.CallbackList(
            [*callbacks, *bars],
            model=estimator,
            epochs=-(-self.steps // EPOCH_STEPS),
            steps=EPOCH_STEPS,
            verbose=0,
        )
        step, logs, due = stepper.function(self.source, self.seed, history.steps), {}, 0.0
        estimator.stop_training = False
        try:
            hooks.on_train_begin()
            while not self._is_done():
                epoch = len(history.loss)
                hooks.on_epoch_begin(epoch)
                logs = self._epoch(step, [*callbacks, *bars])
                hooks.on_epoch_end(epoch, logs)
                if (
                    checkpoint
                    and is_writer()
                    and ((began := time.monotonic()) > due or self._is_done())
                ):
                    checkpoint.save(dataclasses.asdict(history), state)
                    due = began + (time.monotonic() - began) / _CHECKPOINT_SHARE
            hooks.on_train_end(logs)
        finally:
            for bar in bars:
                bar.close()
        if history.validation_loss:
            _assign(self._network, self.best)
        if not all(np.isfinite(weight.numpy()).all() for weight in self.weights):
            raise TrainingError(
                "The network's weights are not finite after training, so no model was made."
            )
        return history

    def _is_done(self) -> bool:
        return bool(
            self.history.steps >= self.steps
            or self.estimator.stop_training
            or self.history.is_stale
        )

    def _loggers(self) -> list[Any]:
        if self.settings.tensorboard is None or not is_writer():
            return []
        require("tensorboard", "tensorboard")
        return [TensorBoardLog(self.settings.tensorboard)]

    def _epoch(self, step: Step, callbacks: list[Any]) -> dict[str, float]:
        history, losses = self.history, []
        for batch in range(min(EPOCH_STEPS, self.steps - history.steps)):
            for callback in callbacks:
                callback.on_train_batch_begin(batch)
            loss, invalid = (float(value) for value in step())
            if not np.isfinite(loss):
                raise TrainingError(
                    f"The loss or its gradient is not finite at step {history.steps + 1}, so no "
                    "model was made. Lower the learning rate, and check the data for extreme "
                    "values."
                )
            losses.append(loss)
            history.steps += 1
            history.invalid += int(invalid)
            for callback in callbacks:
                callback.on_train_batch_end(batch, {"loss": loss})
            if self.estimator.stop_training:
                break
        history.loss.append(float(np.mean(losses)))
        logs = {
            "loss": history.loss[-1],
            "learning_rate": float(self.stepper.optimizer.learning_rate.numpy()),
        }
        return logs | ({"val_loss": self._validate(*self.validation)} if self.validation else {})

    def _validate(self, data: FloatArray, theta: FloatArray) -> float:
        """The validation loss of the averaged weights, which are kept if it is the best so far."""
        current = [weight.numpy() for weight in self.weights]
        _assign(self.weights, self.stepper.average)
        parts = [
            self._validation_losses(data[i : i + 2048], theta[i : i + 2048])
            for i in range(0, len(data), 2048)
        ]
        loss = float(np.mean(np.concatenate(parts)))
        if not np.isfinite(loss):
            raise TrainingError(
                "The validation loss is not finite, so no model was made. Check the data for "
                "extreme values."
            )
        if loss < min(self.history.validation_loss, default=np.inf):
            _assign(self.best, self._network)
        self.history.validation_loss.append(loss)
        _assign(self.weights, current)
        return loss

    def summary(self) -> dict[str, Any]:
        """The settings and the outcome, for a model's metadata."""
        history = self.history
        outcome = {"steps_taken": history.steps, "final_loss": history.loss[-1]}
        if history.validation_loss:
            outcome["validation_loss"] = min(history.validation_loss)
        return self.settings.essentials() | outcome


def _assign(variables: Sequence[Any], values: Sequence[Any]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.assign(value.numpy() if hasattr(value, "numpy") else value)
