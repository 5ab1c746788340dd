"""Accuracy after a fixed training time, and sampling time, beside sbi, BayesFlow and the paper.

    python benchmarks/beside_peers.py PEER_PYTHON MODEL SECONDS OUT.json [METHOD...]

PEER_PYTHON is the interpreter of an environment with torch, sbi, bayesflow and jax. The methods run
one after another, each in a process of its own on one core (Linux only), for SECONDS of that
process's CPU time. Sampling is timed by the wall clock, and so needs an idle machine. The folder
OUT keeps the simulations and each method's outcome, and the same command resumes from it.

Three methods use the matched-filter front end, which knows the waveform: `tfpercival`,
`sbi-summaries` and `bayesflow-summaries`. The others see only the reduced coefficients. The methods
`tfpercival` and `paper` pay for their basis, ROMAN and simulations. The others get the same stored
simulations free, and the summaries too.
"""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import keras
import numpy as np
import scipy.stats
from front_end_summaries import summarise
from untrained import untrained

import tfpercival as tp
from tfpercival.core.arrays import FloatArray
from tfpercival.diagnostics.exact import divergences

OURS = ("tfpercival", "simulator", "paper")
METHODS = (
    "tfpercival",
    "sbi-summaries",
    "bayesflow-summaries",
    "simulator",
    "sbi",
    "bayesflow",
    "paper",
)
TEST_SIGNALS = 2000
# As many as the peers can pass through about fifteen times.
SIMULATIONS_PER_SECOND = 1000
# `fit` ends by exporting and checking its model, which must also fit in the time.
TRAINING_SHARE = 0.93


class Clock(keras.callbacks.Callback):
    """Runs `fit`'s learning-rate schedule by CPU time, and not by steps, as the peers' runs."""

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
        return self.end - time.process_time()


def fit_ours(method: str, name: str, problem: dict[str, Any], seconds: float) -> tp.Model:
    options: dict[str, Any] = {
        "training": tp.Training(steps=10**6),
        "callbacks": [Clock(time.process_time() + TRAINING_SHARE * seconds)],
        "progress": False,
    }
    if method == "simulator":
        box = tp.Prior(**{f"x{index}": (0, 1) for index in range(problem["theta"].shape[1])})
        return tp.fit(box, simulations=(problem["theta"], problem["data"]), **options)
    preset = "paper" if method == "paper" else None
    return tp.fit(name, roman=tp.fit_roman(name), preset=preset, **options)


def in_basis_of(model: tp.Model, name: str, data: FloatArray) -> FloatArray:
    """A new basis spans the same waveforms as the shipped one, but its vectors may differ."""
    real, imaginary = np.split(data.astype(float), 2, -1)
    turned = (real + 1j * imaginary) @ tp.load_roman(name).basis @ model.roman.basis.conj().T
    return np.c_[turned.real, turned.imag]


def run_ours(method: str, name: str, path: str, seconds: str, out: str) -> None:
    problem = np.load(path)
    began = time.process_time()
    model = fit_ours(method, name, problem, float(seconds))
    report = {
        "seconds": time.process_time() - began,
        "steps": model.metadata["training"]["steps_taken"],
    }
    if method == "simulator":
        data = problem["test_data"]
        log_prob = model.posterior(data).log_prob(problem["test_theta"]) + problem["log_jacobian"]
    else:
        data = in_basis_of(model, name, problem["test_data"])
        log_prob = model.posterior(data).log_prob(problem["truth"])
    timings = []
    for row in data[:100]:
        began = time.perf_counter()
        model.posterior(row).sample(5000)
        timings.append(time.perf_counter() - began)
    # getrusage would count the memory that the parent had when it started this process.
    memory = float(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e6
    report |= {
        "log_prob": log_prob.tolist(),
        "sampling": float(np.median(timings)),
        "memory": memory,
    }
    Path(out).write_text(json.dumps(report))


def write_problems(name: str, seconds: float, folder: Path) -> None:
    """Write the same signals as coefficients and as summaries, and the exact log densities."""
    model = tp.load(name)
    (data, theta), (test_data, truth) = (
        next(tp.stream(name, roman=model.roman, batch_size=count, seed=seed).as_numpy_iterator())
        for seed, count in enumerate((int(seconds * SIMULATIONS_PER_SECOND), TEST_SIGNALS), 100)
    )
    low, high = np.transpose([model.prior.bounds(parameter) for parameter in model.parameters])
    np.savez(
        folder / "coefficients.npz",
        theta=np.float32((theta - low) / (high - low)),
        data=data,
        test_theta=np.float32((truth - low) / (high - low)),
        test_data=test_data,
        log_jacobian=-np.log(high - low).sum(),
        bounds=(0, 1),
        truth=truth,
    )
    _, estimator = untrained(model)
    summaries = summarise(estimator, np.r_[test_data, data], np.r_[truth, theta])
    np.savez(
        folder / "summaries.npz",
        theta=np.float32(summaries.scores[TEST_SIGNALS:]),
        data=summaries.features[TEST_SIGNALS:],
        test_theta=np.float32(summaries.scores[:TEST_SIGNALS]),
        test_data=summaries.features[:TEST_SIGNALS],
        log_jacobian=summaries.log_jacobian[:TEST_SIGNALS],
        bounds=(-10, 10),
    )
    test_data = test_data.astype(float)
    exact = divergences(model.problem, model.posterior(test_data), test_data, truth, 0)
    np.save(folder / "exact.npy", exact.log_prob)


def run(method: str, peer: str, name: str, seconds: str, folder: Path) -> None:
    """Train one method in a process of its own, which writes its outcome to the folder."""
    package, _, inputs = method.partition("-")
    if method in OURS:
        command = [sys.executable, str(Path(__file__).resolve()), "--ours", method, name]
    else:
        command = [peer, str(Path(__file__).resolve().parent / "peers/neural.py"), package]
    arguments = [f"{inputs or 'coefficients'}.npz", seconds, f"{method}.json"]
    core = max(os.sched_getaffinity(0))
    subprocess.run(
        ["taskset", "-c", str(core), *command, *arguments],
        check=True,
        cwd=folder,
        stdout=subprocess.DEVNULL,
    )


def scored(report: dict[str, Any], exact: FloatArray) -> dict[str, float]:
    """A method's outcome, with its KL divergence in place of its log densities."""
    excess = exact - report.pop("log_prob")
    return report | {"kl": excess.mean(), "kl_error": scipy.stats.sem(excess)}


def untrained_outcome(folder: Path) -> dict[str, Any]:
    """That of the approximation from which the peers start, when they are given the summaries."""
    problem = np.load(folder / "summaries.npz")
    log_prob = scipy.stats.norm.logpdf(problem["test_theta"]).sum(-1) + problem["log_jacobian"]
    return {"seconds": 0.0, "log_prob": log_prob}


def main(peer: str, name: str, seconds: str, out: str, *methods: str) -> None:
    folder = Path(out).with_suffix("")
    folder.mkdir(exist_ok=True)
    if not (folder / "exact.npy").exists():
        write_problems(name, float(seconds), folder)
    exact = np.load(folder / "exact.npy")
    rows = {"untrained": scored(untrained_outcome(folder), exact)}
    print("untrained", rows["untrained"], flush=True)
    for method in methods or METHODS:
        outcome = folder / f"{method}.json"
        if not outcome.exists():
            run(method, peer, name, seconds, folder)
        rows[method] = scored(json.loads(outcome.read_text()), exact)
        print(method, rows[method], flush=True)
        Path(out).write_text(json.dumps(rows, indent=1))


if __name__ == "__main__":
    run_ours(*sys.argv[2:]) if sys.argv[1] == "--ours" else main(*sys.argv[1:])
