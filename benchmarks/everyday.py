"""What starting up, a busy machine, a second worker and a longer signal cost or gain.

Each is a ratio of two timings that are taken in turn, on injections. Run nothing else meanwhile.
"""

import contextlib
import dataclasses
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import tfpercival as tp
from benchmarks.support.costs import COMMAND, cost_of
from benchmarks.tables import Cells, Setup, Table, by_function

REPEATS = 5
BATCH_ROWS = 24
# From 20 Hz the lightest neutron stars last about this many seconds.
LONGEST = 330


def injection(seed: int = 0) -> tp.Injection:
    source = {"chirp_mass": 15 + seed, "mass_ratio": 0.7, "snr": 18}
    return tp.inject("ligo-bbh", source, detectors=["H1", "L1"], seed=seed)


def compared(timings: list[list[float]]) -> Cells:
    """Pairs of times. The first pair only warms up, unless it is alone."""
    first, second = np.median(timings[1:] or timings, 0)
    return [f"{first:.1f}", f"{second:.1f}", f"{first / second:.2f}"]


def cold(setup: Setup, model: str) -> Cells:
    made = injection()
    bare = [sys.executable, "-c", "import tensorflow"]
    with tempfile.TemporaryDirectory() as folder:
        infer = [*COMMAND, "infer", model, *made.save(folder), "--time", made.time]
        repeats = range(setup.count(REPEATS + 1))
        return compared([[cost_of(infer).seconds, cost_of(bare).seconds] for _ in repeats])


@contextlib.contextmanager
def other_jobs(on_each_core: int) -> Iterator[None]:
    count = on_each_core * len(os.sched_getaffinity(0))
    jobs = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for job in jobs:
            job.kill()
            job.wait()


def busy(setup: Setup) -> Cells:
    made = injection()
    model = tp.load("ligo-bbh")

    def seconds(load: int) -> float:
        with other_jobs(load):
            began = time.perf_counter()
            model.refine(made.data, time=made.time, seed=0)
            return time.perf_counter() - began

    return compared([[seconds(1), seconds(0)] for _ in range(setup.count(REPEATS + 1))])


def batch(setup: Setup) -> Cells:
    rows = ["name,H1,L1,model"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for seed in range(setup.count(BATCH_ROWS)):
            files = injection(seed).save(folder / f"strain-{seed}")
            rows.append(f"event-{seed},{files[0]},{files[1]},ligo-bbh")
        table = folder / "events.csv"
        table.write_text("\n".join(rows))
        commands = [
            [*COMMAND, "batch", table, "--out", folder / count, "--workers", count]
            for count in "12"
        ]
        return compared([[cost_of(command).seconds for command in commands]])


def length(setup: Setup) -> Cells:
    """One pair of neutron stars, in data that hold all of its signal or only the last tenth."""
    source = {"chirp_mass": 0.91, "mass_ratio": 0.8, "lambda_1": 900, "lambda_2": 2000, "snr": 25}
    made = tp.inject("ligo-bns", source, seed=0)
    model = tp.load("ligo-bns")

    def last_tenth(series: tp.TimeSeries) -> tp.TimeSeries:
        skipped = round((made.time - LONGEST / 10 - series.start) / series.dt)
        start = series.start + skipped * series.dt
        return dataclasses.replace(series, strain=series.strain[skipped:], start=start)

    def seconds(data: list[tp.TimeSeries]) -> float:
        began = time.perf_counter()
        model.refine(data, time=made.time, seed=0, effective_sample_size=2000)
        return time.perf_counter() - began

    whole = list(made.data.values())
    both = (whole, list(map(last_tenth, whole)))
    return compared([list(map(seconds, both)) for _ in range(setup.count(4))])


TABLES = {
    "everyday": Table(
        ["comparison", "seconds", "against", "ratio"],
        {
            "A cold `infer ligo-bbh`, against importing TensorFlow": lambda s: cold(s, "ligo-bbh"),
            "A cold `infer ligo-precessing`, likewise": lambda s: cold(s, "ligo-precessing"),
            "`refine` with another job on each core, against an idle machine": busy,
            f"`batch` on {BATCH_ROWS} events with one worker, against two": batch,
            f"`refine` on a signal of {LONGEST} s, against its last tenth": length,
        },
        by_function,
    )
}
