"""A folder with one event: a strain file *.hdf5 for each detector, and any tables XX_asd.txt."""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from costs import Cost, cost_of

import tfpercival as tp

EFFECTIVE_SAMPLES = 2000


class EventFolder:
    def __init__(self, path: Path, time: float) -> None:
        self.name = path.name
        self.time = time
        self.strain_files = sorted(path.glob("*.hdf5"))
        self.noise_files = {file.name[:2]: file for file in sorted(path.glob("*_asd.txt"))}

    def read(self) -> dict[str, Any]:
        """The arguments of `posterior` and `refine`."""
        return {
            "data": [tp.read(file) for file in self.strain_files],
            "time": self.time,
            "psd": {name: tp.read_noise_curve(file) for name, file in self.noise_files.items()},
        }

    def refine_by_command(
        self, model: str, flags: Sequence[object], samples: int = EFFECTIVE_SAMPLES
    ) -> tuple[tp.Result, Cost]:
        """The result of the command line, and the cost of that whole command."""
        command = [sys.executable, "-m", "tfpercival", "infer", model, *self.strain_files]
        command += ["--time", self.time, "--refine", "--samples", samples, *flags]
        for name, file in self.noise_files.items():
            command += ["--psd", f"{name}={file}"]
        with tempfile.TemporaryDirectory() as folder:
            cost = cost_of([*command, "--out", f"{folder}/result.h5"])
            return tp.load_result(f"{folder}/result.h5"), cost
