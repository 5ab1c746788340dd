"""The progress bar, and the TensorBoard log."""

from typing import Any

import keras
import tensorflow as tf
from tqdm.auto import tqdm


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


class TensorBoardLog(keras.callbacks.Callback):
    """Writes each epoch's losses and learning rate to a folder."""

    def __init__(self, folder: object) -> None:
        super().__init__()
        self._writer = tf.summary.create_file_writer(str(folder))

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        with self._writer.as_default(epoch):
            for name, value in logs.items():
                tf.summary.scalar(name, value)
        self._writer.flush()
