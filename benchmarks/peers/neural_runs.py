"""Accuracy after a fixed training time, and sampling time, beside sbi, BayesFlow and the paper.

The peer's Python needs torch, sbi, bayesflow and jax. Each method runs in a process of its own on
one core, for a fixed CPU time. Sampling is timed by the wall clock, and so needs an idle machine.
The work folder keeps the simulations, so that every method gets the same.

`tfpercival` and `paper` pay for their basis, ROMAN and simulations. The others get the stored
simulations free, and the summaries too.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import keras
import numpy as np
import scipy.stats

import tfpercival as tp
from benchmarks.peers.summaries import summarise
from benchmarks.support.untrained import untrained
from benchmarks.tables import ROOT, Cells, Setup, Table
from tfpercival.core.arrays import FloatArray
from tfpercival.diagnostics.exact import divergences

OURS = ("tfpercival", "simulator", "paper")
SECONDS = {"lisa-nonspinning": 180, "lisa-spinning": 600}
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
    model = fit_ours(method, name, problem, float(seconds))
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
    report = {"log_prob": log_prob.tolist(), "sampling": float(np.median(timings))}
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


def outcome_of(method: str, peer: str, name: str, seconds: float, folder: Path) -> dict[str, Any]:
    """Train one method in a process of its own, and give its report."""
    package, _, inputs = method.partition("-")
    if method == "untrained":  # The approximation from which the peers start, given the summaries.
        problem = np.load(folder / "summaries.npz")
        log_density = scipy.stats.norm.logpdf(problem["test_theta"]).sum(-1)
        return {"log_prob": log_density + problem["log_jacobian"]}
    if method in OURS:
        command = [sys.executable, "-m", __name__, method, name]
    else:
        command = [peer, Path(__file__).parent / "neural_training.py", package]
    out = folder / f"{method}.json"
    command += [folder / f"{inputs or 'coefficients'}.npz", seconds, out]
    core = max(os.sched_getaffinity(0))
    pinned = ["taskset", "-c", *map(str, [core, *command])]
    subprocess.run(pinned, check=True, cwd=ROOT, stdout=subprocess.DEVNULL)
    return json.loads(out.read_text())


def after_training(setup: Setup, method: str) -> Cells:
    cells, milliseconds = [], []
    for name, whole in SECONDS.items():
        seconds = setup.count(whole, 30)
        folder = setup.work / f"{name}-{seconds}"
        folder.mkdir(exist_ok=True)
        if not (folder / "exact.npy").exists():
            write_problems(name, seconds, folder)
        report = outcome_of(method, setup.peer, name, seconds, folder)
        excess = np.load(folder / "exact.npy") - report["log_prob"]
        cells.append(f"{excess.mean():.3f} +/- {scipy.stats.sem(excess):.3f}")
        milliseconds += [f"{1e3 * report['sampling']:.0f}"] if "sampling" in report else []
    return [*cells, ", ".join(milliseconds)]


AFTER = ["KL after 3 minutes, no spins", "KL after 10 minutes, spins", "ms for 5000 samples"]
TABLES = {
    "neural-summaries": Table(
        ["with the front end", *AFTER],
        {
            "tfpercival": "tfpercival",
            "sbi, given our summaries": "sbi-summaries",
            "BayesFlow, given our summaries": "bayesflow-summaries",
            "The summaries, with no network": "untrained",
        },
        after_training,
    ),
    "neural-coefficients": Table(
        ["with the coefficients alone", *AFTER],
        {
            "tfpercival as a plain simulator": "simulator",
            "sbi": "sbi",
            "BayesFlow": "bayesflow",
            "The paper's recipe": "paper",
        },
        after_training,
    ),
}

if __name__ == "__main__":
    run_ours(*sys.argv[1:])
