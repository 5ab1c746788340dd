"""The time and memory of a call, or of a command with all that it starts. It needs Linux."""

import contextlib
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import tfpercival as tp

COMMAND = (sys.executable, "-m", "tfpercival")
EFFECTIVE_SAMPLES = 2000
SECONDS_BETWEEN_LOOKS = 0.2
PAGE_BYTES = os.sysconf("SC_PAGE_SIZE")


class Cost(NamedTuple):
    """`gigabytes` is the peak of the processes' summed memory, with shared pages counted twice."""

    seconds: float
    core_seconds: float
    gigabytes: float


def seconds_of(function: Callable[[], object], repeats: int = 5) -> float:
    """The median time of a call, after one call to warm up."""
    timings = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        function()
        timings.append(time.perf_counter() - began)
    return float(np.median(timings[1:]))


def refined_by_command(
    model: str, arguments: Sequence[object], samples: int = EFFECTIVE_SAMPLES
) -> tuple[tp.Result, Cost]:
    """The result of `tfpercival infer --refine`, and the cost of that whole command."""
    with tempfile.TemporaryDirectory() as folder:
        out = f"{folder}/result.h5"
        flags = ["--refine", "--samples", samples, "--out", out]
        cost = cost_of([*COMMAND, "infer", model, *arguments, *flags])
        return tp.load_result(out), cost


def cost_of(command: Sequence[object]) -> Cost:
    """Run a command from start to finish, with its standard output hidden."""
    began = time.perf_counter()
    used_before = _core_seconds_of_children()
    peak = 0
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, _resident_bytes(process.pid))
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(SECONDS_BETWEEN_LOOKS)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Cost(time.perf_counter() - began, _core_seconds_of_children() - used_before, peak / 1e9)


def _core_seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _resident_bytes(process: int) -> int:
    """Of a process and its descendants. One that ends meanwhile counts as nothing."""
    folder = Path(f"/proc/{process}")
    with contextlib.suppress(OSError):
        own = PAGE_BYTES * int((folder / "statm").read_text().split()[1])
        children = " ".join(path.read_text() for path in folder.glob("task/*/children")).split()
        return own + sum(_resident_bytes(int(child)) for child in children)
    return 0
