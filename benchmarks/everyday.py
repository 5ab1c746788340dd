"""What starting up, a busy machine, a second worker and a longer signal cost or gain.

    python benchmarks/everyday_costs.py [cold] [busy] [batch] [length]

Each is a ratio of two timings that are taken in turn, on injections. Run nothing else meanwhile.
"""

import contextlib
import dataclasses
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from costs import cost_of

import tfpercival as tp

COMMAND = [sys.executable, "-m", "tfpercival"]
REPEATS = 5
BATCH_ROWS = 24
# From 20 Hz the lightest neutron stars last about this many seconds.
LONGEST = 330


def injection(seed: int = 0) -> tp.Injection:
    source = {"chirp_mass": 15 + seed, "mass_ratio": 0.7, "snr": 18}
    return tp.inject("ligo-bbh", source, detectors=["H1", "L1"], seed=seed)


def cold(folder: Path) -> None:
    made = injection()
    infer = [*COMMAND, "infer", "ligo-bbh", *made.save(folder), "--time", made.time]
    bare = [sys.executable, "-c", "import tensorflow"]
    timings = [[cost_of(infer).seconds, cost_of(bare).seconds] for _ in range(REPEATS + 1)]
    ours, theirs = np.median(timings[1:], 0)
    print(f"a cold infer takes {ours:.2f} s, and importing TensorFlow {theirs:.2f} s")
    print(f"that is {ours / theirs:.2f} times as long")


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


def busy(folder: Path) -> None:
    made = injection()
    model = tp.load("ligo-bbh")

    def seconds(load: int) -> float:
        with other_jobs(load):
            began = time.perf_counter()
            model.refine(made.data, time=made.time, seed=0)
            return time.perf_counter() - began

    timings = [[seconds(load) for load in (0, 1, 3)] for _ in range(REPEATS + 1)]
    idle, one, three = np.median(timings[1:], 0)
    print(
        f"refine takes {idle:.2f} s on an idle machine, {one / idle:.2f} times that with one other "
        f"job on each core, and {three / idle:.2f} times with three"
    )


def batch(folder: Path) -> None:
    rows = ["name,H1,L1,model"]
    for seed in range(BATCH_ROWS):
        files = injection(seed).save(folder / f"strain-{seed}")
        rows.append(f"event-{seed},{files[0]},{files[1]},ligo-bbh")
    table = folder / "events.csv"
    table.write_text("\n".join(rows))
    one, two = (
        cost_of([*COMMAND, "batch", table, "--out", folder / str(count), "--workers", count])
        for count in (1, 2)
    )
    print(f"{BATCH_ROWS} events: one worker {one}, two {two}")
    print(f"two workers have {one.seconds / two.seconds:.2f} times the rate")


def length(folder: Path) -> None:
    """One pair of neutron stars, in data that hold all of its signal or only the last tenth."""
    source = {"chirp_mass": 0.91, "mass_ratio": 0.8, "lambda_1": 900, "lambda_2": 2000, "snr": 25}
    made = tp.inject("ligo-bns", source, seed=0)
    model = tp.load("ligo-bns")
    warnings.simplefilter("ignore", tp.PosteriorWarning)

    def last_tenth(series: tp.TimeSeries) -> tp.TimeSeries:
        skipped = round((made.time - LONGEST / 10 - series.start) / series.dt)
        start = series.start + skipped * series.dt
        return dataclasses.replace(series, strain=series.strain[skipped:], start=start)

    def seconds(data: list[tp.TimeSeries]) -> float:
        began = time.perf_counter()
        model.refine(data, time=made.time, seed=0, effective_sample_size=2000)
        return time.perf_counter() - began

    whole = list(made.data.values())
    both = (list(map(last_tenth, whole)), whole)
    short, long = np.median([list(map(seconds, both)) for _ in range(4)][1:], 0)
    print(f"refine takes {short:.1f} s for the last tenth, and {long:.1f} s for the whole signal")


if __name__ == "__main__":
    parts = {function.__name__: function for function in (cold, busy, batch, length)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
