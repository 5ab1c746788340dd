"""The training loop, with its progress bar."""

import contextlib
import dataclasses
import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from tqdm.auto import tqdm

from tfpercival.core.arrays import Examples
from tfpercival.core.errors import TrainingError, require
from tfpercival.networks.estimator import Estimator
from tfpercival.training.checkpoints import Checkpoint
from tfpercival.training.settings import Training
from tfpercival.training.steps import Stepper, TrainingStep, copies, is_writer
from tfpercival.training.streams import Stream
from tfpercival.waveforms.roman.network import Constant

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
_VALIDATION_BATCH = 2048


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
    """Trains an estimator on a stream.

    Args:
        estimator: A network whose weights exist already.
        settings: With every value filled in.
        seed: Fixes the stream.
        validation: Held-out examples, which turn on early stopping.
    """

    def __init__(
        self,
        estimator: Estimator,
        stream: Stream,
        settings: Training,
        seed: int,
        validation: Examples | None = None,
    ) -> None:
        self._estimator = estimator
        self._stream = stream
        self._settings = settings
        self._steps = int(settings.steps or 0)
        self._seed = seed
        self._validation = validation
        self.history = History()
        self.stepper = Stepper(estimator, settings, averaged=validation is not None)
        # The bank and the other constants are rebuilt from the seed, and need no copy.
        self._network = [v for v in estimator.variables if not isinstance(v, Constant)]
        self._best = copies(self._network) if validation else []
        self._validation_losses = tf.function(
            lambda data, theta: estimator.losses_of(data, theta, False),
            autograph=False,
            reduce_retracing=True,
        )
        self._next_checkpoint = 0.0

    def run(
        self, callbacks: Sequence[Any], progress: bool, checkpoint: Checkpoint | None = None
    ) -> History:
        """Train to the end, and leave the estimator with its final or best weights."""
        if checkpoint and (stored := checkpoint.restore(self._state)):
            self.history = History(**stored)
            logger.info("Resuming from step %d of %s", self.history.steps, checkpoint.path)
        callbacks = [*callbacks, *self._loggers()]
        with contextlib.ExitStack() as stack:
            if progress and is_writer():
                bar = ProgressBar(self._steps, self.history.steps)
                callbacks.append(stack.enter_context(contextlib.closing(bar)))
            self._run_epochs(callbacks, checkpoint)
        if self.history.validation_loss:
            _assign(self._network, self._best)
        if not all(np.isfinite(weight.numpy()).all() for weight in self.stepper.weights):
            raise TrainingError(
                "The network's weights are not finite after training, so no model was made."
            )
        return self.history

    @property
    def _state(self) -> list[Any]:
        """The variables that a checkpoint holds. Their order is part of its format."""
        stepper = self.stepper
        return [*self._network, *stepper.optimizer.variables, *stepper.average, *self._best]

    def _is_done(self) -> bool:
        is_complete = self.history.steps >= self._steps
        return bool(is_complete or self._estimator.stop_training or self.history.is_stale)

    def _loggers(self) -> list[Any]:
        if self._settings.tensorboard is None or not is_writer():
            return []
        require("tensorboard", "tensorboard")
        return [keras.callbacks.TensorBoard(str(self._settings.tensorboard), write_graph=False)]

    def _run_epochs(self, callbacks: list[Any], checkpoint: Checkpoint | None) -> None:
        epochs = math.ceil(self._steps / EPOCH_STEPS)
        hooks = keras.callbacks.CallbackList(
            callbacks, model=self._estimator, epochs=epochs, steps=EPOCH_STEPS, verbose=0
        )
        step = self.stepper.function(self._stream, self._seed, self.history.steps)
        logs: dict[str, float] = {}
        self._estimator.stop_training = False
        hooks.on_train_begin()
        while not self._is_done():
            epoch = len(self.history.loss)
            hooks.on_epoch_begin(epoch)
            logs = self._epoch(step, callbacks)
            hooks.on_epoch_end(epoch, logs)
            if checkpoint and is_writer():
                self._save_if_due(checkpoint)
        hooks.on_train_end(logs)

    def _save_if_due(self, checkpoint: Checkpoint) -> None:
        began = time.monotonic()
        if began > self._next_checkpoint or self._is_done():
            checkpoint.save(dataclasses.asdict(self.history), self._state)
            self._next_checkpoint = began + (time.monotonic() - began) / _CHECKPOINT_SHARE

    def _epoch(self, step: TrainingStep, callbacks: list[Any]) -> dict[str, float]:
        history = self.history
        losses = []
        for batch in range(min(EPOCH_STEPS, self._steps - history.steps)):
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
            if self._estimator.stop_training:
                break
        history.loss.append(float(np.mean(losses)))
        rate = float(self.stepper.optimizer.learning_rate.numpy())
        logs = {"loss": history.loss[-1], "learning_rate": rate}
        return logs | ({"val_loss": self._validate(self._validation)} if self._validation else {})

    def _validate(self, examples: Examples) -> float:
        """The validation loss of the averaged weights, which are kept if it is the best so far."""
        current = [weight.numpy() for weight in self.stepper.weights]
        _assign(self.stepper.weights, self.stepper.average)
        losses = []
        for start in range(0, len(examples.inputs), _VALIDATION_BATCH):
            part = examples.take(slice(start, start + _VALIDATION_BATCH))
            theta = part.theta(self._estimator.columns)
            losses.append(self._validation_losses(part.inputs, theta))
        loss = float(np.mean(np.concatenate(losses)))
        if not np.isfinite(loss):
            raise TrainingError(
                "The validation loss is not finite, so no model was made. Check the data for "
                "extreme values."
            )
        if loss < min(self.history.validation_loss, default=np.inf):
            _assign(self._best, self._network)
        self.history.validation_loss.append(loss)
        _assign(self.stepper.weights, current)
        return loss

    def summary(self) -> dict[str, Any]:
        """The settings and the outcome, for a model's metadata."""
        outcome: dict[str, Any] = {
            "steps_taken": self.history.steps,
            "final_loss": self.history.loss[-1],
        }
        if self.history.validation_loss:
            outcome["validation_loss"] = min(self.history.validation_loss)
            outcome["validation_curve"] = np.round(self.history.validation_loss, 4).tolist()
        return self._settings.essentials() | outcome


def _assign(variables: Sequence[Any], values: Sequence[Any]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.assign(value.numpy() if hasattr(value, "numpy") else value)


class ProgressBar(keras.callbacks.Callback):
    """Shows the steps done, the time left and the loss, on standard error."""

    def __init__(self, steps: int, first: int) -> None:
        super().__init__()
        self._bar = tqdm(total=steps, initial=first, desc="Training", unit="step", mininterval=1.0)

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        self._bar.update()
        if self._bar.postfix is None:
            self._bar.set_postfix(loss=f"{logs['loss']:.3f}")

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        losses = {name: f"{value:.3f}" for name, value in logs.items() if name.endswith("loss")}
        self._bar.set_postfix(losses, refresh=False)

    def close(self) -> None:
        self._bar.close()
