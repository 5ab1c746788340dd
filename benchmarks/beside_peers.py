"""Accuracy after a fixed training time, and sampling time, beside sbi, BayesFlow and the paper.

    python benchmarks/beside_peers.py PEER_PYTHON MODEL SECONDS OUT.json

PEER_PYTHON is the interpreter of an environment with torch, sbi, bayesflow and jax. Each method
runs in a process of its own on one core, as many at once as there are cores (Linux only). All see
the same reduced coefficients. Our two methods pay for their basis and ROMAN; the peers get their
simulations free.
"""

import json
import os
import queue
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import keras
import numpy as np

import tfpercival as tp
from tfpercival.diagnostics.exact import exact_log_probs

TEST_SIGNALS = 2000
# As many as the peers can pass through about fifteen times.
SIMULATIONS_PER_SECOND = 1000
# `fit` ends by exporting and checking its model, which must also fit in the time.
TRAINING_SHARE = 0.93


class Clock(keras.callbacks.Callback):
    """Runs `fit`'s learning-rate schedule by the clock, and not by steps, as the peers' runs."""

    def __init__(self, end: float) -> None:
        super().__init__()
        self.end = end

    def on_train_begin(self, logs: object = None) -> None:
        self.peak = float(self.model.optimizer.learning_rate)
        self.span = self.left

    def on_train_batch_begin(self, batch: int, logs: object = None) -> None:
        if batch % 10 == 0:
            left = self.left / self.span
            steps = int(self.model.optimizer.iterations)
            share = np.clip(min((steps + 1) / 50, left / 0.7), 0, 1)
            self.model.optimizer.learning_rate = self.peak * share
            self.model.stop_training = left <= 0

    @property
    def left(self) -> float:
        return self.end - time.perf_counter()


def run_ours(method: str, name: str, path: str, seconds: str, out: str) -> None:
    problem = np.load(path)
    began = time.perf_counter()
    roman = tp.fit_roman(name)
    shipped = tp.load_roman(name)
    preset = "paper" if method == "paper" else None
    model = tp.fit(
        name,
        roman=roman,
        preset=preset,
        training=tp.Training(steps=10**6),
        callbacks=[Clock(began + TRAINING_SHARE * float(seconds))],
        progress=False,
    )
    report = {
        "seconds": time.perf_counter() - began,
        "steps": model.metadata["training"]["steps_taken"],
    }
    # The new basis spans the same waveforms as the shipped one, but its vectors may differ.
    real, imaginary = np.split(problem["test_data"].astype(float), 2, -1)
    turned = (real + 1j * imaginary) @ shipped.basis @ roman.basis.conj().T
    data = np.c_[turned.real, turned.imag]
    timings = []
    for row in data[:100]:
        began = time.perf_counter()
        model.posterior(row).sample(5000)
        timings.append(time.perf_counter() - began)
    log_prob = model.posterior(data).log_prob(problem["truth"]) + problem["log_volume"]
    # getrusage would count the memory that the parent had when it started this process.
    memory = float(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e6
    Path(out).write_text(
        json.dumps(
            report
            | {
                "log_prob": log_prob.tolist(),
                "sampling": float(np.median(timings)),
                "memory": memory,
            }
        )
    )


def write_problem(name: str, seconds: float, path: str) -> np.ndarray:
    """Write simulations and test signals, and return the exact log densities on the unit box."""
    model = tp.load(name)
    low, high = np.transpose([model.prior.bounds(parameter) for parameter in model.parameters])
    (data, theta), (test_data, truth) = (
        next(tp.stream(name, roman=model.roman, batch_size=count, seed=seed).as_numpy_iterator())
        for seed, count in enumerate((int(seconds * SIMULATIONS_PER_SECOND), TEST_SIGNALS), 100)
    )
    theta, test_theta = (np.float32((values - low) / (high - low)) for values in (theta, truth))
    log_volume = np.log(high - low).sum()
    np.savez(
        path,
        theta=theta,
        data=data,
        test_theta=test_theta,
        test_data=test_data,
        truth=truth,
        log_volume=log_volume,
    )
    test_data = test_data.astype(float)
    exact, _ = exact_log_probs(model.problem, model.posterior(test_data), test_data, truth, 0)
    return exact + log_volume


def main(peer: str, name: str, seconds: str, out: str) -> None:
    cores: queue.Queue[int] = queue.Queue()
    for core in os.sched_getaffinity(0):
        cores.put(core)
    with tempfile.TemporaryDirectory() as folder:
        exact = write_problem(name, float(seconds), problem := f"{folder}/problem.npz")

        def run(method: str) -> dict[str, float]:
            ours = method in ("tfpercival", "paper")
            core = cores.get()
            command = (
                [sys.executable, __file__, "--ours", method, name]
                if ours
                else [peer, Path(__file__).parent / "peers/neural.py", method]
            )
            subprocess.run(
                ["taskset", "-c", str(core), *command, problem, seconds, f"{folder}/{method}"],
                check=True,
                cwd=folder,
                stdout=subprocess.DEVNULL,
            )
            cores.put(core)
            report = json.loads(Path(folder, method).read_text())
            excess = exact - report.pop("log_prob")
            report |= {"kl": excess.mean(), "kl_error": excess.std() / np.sqrt(len(excess))}
            print(method, report, flush=True)
            return report

        methods = ("tfpercival", "sbi", "bayesflow", "paper")
        with ThreadPoolExecutor(cores.qsize()) as pool:
            Path(out).write_text(
                json.dumps(dict(zip(methods, pool.map(run, methods), strict=True)), indent=1)
            )


if __name__ == "__main__":
    run_ours(*sys.argv[2:]) if sys.argv[1] == "--ours" else main(*sys.argv[1:])
