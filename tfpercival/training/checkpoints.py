"""A checkpoint: one file with everything that the rest of a training run depends on.

The stream is a function of the step number, so a resumed run is the unbroken run.
"""

import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.io.files import PathLike
from tfpercival.io.writing import atomic_file, check_file_destination

CHECKPOINT_VERSION = 1
_WITNESS_SIZE = 256


class Checkpoint:
    """The file at `path`, which only a run with the same settings may read or replace.

    Args:
        settings: Plain data, by name, that decide the run.
        examples: Some simulated data, which stand for the waveform, noise or simulator.
    """

    def __init__(self, path: PathLike, settings: dict[str, Any], examples: FloatArray) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        self.path = check_file_destination(path)
        self._settings, self._witness = (
            json.loads(json.dumps(settings)),
            examples.ravel()[:_WITNESS_SIZE],
        )

    def save(self, history: dict[str, Any], variables: Sequence[Any]) -> None:
        """Replace the file in one step. If that fails, the earlier checkpoint stays."""
        header = {
            "format_version": CHECKPOINT_VERSION,
            "settings": self._settings,
            "history": history,
        }
        try:
            with atomic_file(self.path) as partial, partial.open("wb") as file:
                np.savez(
                    file,
                    *(v.numpy() for v in variables),
                    header=json.dumps(header),
                    witness=self._witness,
                )
        except OSError as error:
            raise OSError(
                error.errno,
                f"{self.path} could not be written ({error.strerror}). Any earlier checkpoint is "
                "intact.",
            ) from error

    def restore(self, variables: Sequence[Any]) -> dict[str, Any] | None:
        """Load the variables and return the history, or `None` if there is no checkpoint yet."""
        if not self.path.exists():
            return None
        try:
            with np.load(self.path, allow_pickle=False) as file:
                header, witness = json.loads(file["header"].item()), file["witness"]
                version, stored = header["format_version"], header["settings"]
                values = [file[f"arr_{index}"] for index in range(len(file) - 2)]
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.path} is not a tfpercival checkpoint, or is damaged. Choose another path."
            ) from error
        if version > CHECKPOINT_VERSION:
            raise InputError(f"{self.path} has checkpoint format {version}. Upgrade tfpercival.")
        differing = [name for name in stored if stored[name] != self._settings.get(name)]
        same_data = witness.shape == self._witness.shape and np.allclose(
            witness, self._witness, 0, 0.01 * witness.std()
        )
        if not differing and not same_data:
            differing = ["physics or simulator"]
        if not differing and [value.shape for value in values] != [
            tuple(v.shape) for v in variables
        ]:
            differing = ["front_end"]
        if differing:
            raise InputError(
                f"{self.path} is a checkpoint of a run with another {', '.join(differing)}. "
                "Restore those settings, or choose another path."
            )
        for variable, value in zip(variables, values, strict=True):
            variable.assign(value)
        return dict(header["history"])
