"""C2ST on two tasks of the sbibm benchmark (Lueckmann et al. 2021), from 1e5 simulations.

    python benchmarks/sbibm_tasks.py FOLDER [two_moons] [slcp]

FOLDER holds TASK/N/observation.csv and TASK/N/reference_posterior_samples.csv.bz2.
It needs scikit-learn.
"""

import sys
import time
from pathlib import Path

import numpy as np
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier

import tfpercival as tp


def two_moons(theta: np.ndarray, random: np.random.Generator) -> np.ndarray:
    angle = random.uniform(-np.pi / 2, np.pi / 2, len(theta))
    radius = random.normal(0.1, 0.01, len(theta))
    t1, t2 = theta.T / np.sqrt(2)
    return np.c_[radius * np.cos(angle) + 0.25 - abs(t1 + t2), radius * np.sin(angle) + t2 - t1]


def slcp(theta: np.ndarray, random: np.random.Generator) -> np.ndarray:
    t1, t2, t3, t4, t5 = theta.T[..., None]
    u, v = random.normal(size=(2, len(theta), 4))
    second = np.tanh(t5) * u + v / np.cosh(t5)
    return np.stack([t1 + t3**2 * u, t2 + t4**2 * second], -1).reshape(-1, 8)


TASKS = {"two_moons": (two_moons, 2, 1.0), "slcp": (slcp, 5, 3.0)}


def c2st(reference: np.ndarray, samples: np.ndarray) -> float:
    """The five-fold accuracy of a classifier that tells the two sets apart; 0.5 is perfect."""
    points = (np.r_[reference, samples] - reference.mean(0)) / reference.std(0)
    labels = np.r_[np.zeros(len(reference)), np.ones(len(samples))]
    classifier = MLPClassifier((10 * points.shape[1],) * 2, max_iter=10000, random_state=1)
    folds = KFold(5, shuffle=True, random_state=1)
    return float(cross_val_score(classifier, np.float32(points), labels, cv=folds).mean())


def main(folder: str, *tasks: str) -> None:
    for task in tasks or TASKS:
        simulator, size, edge = TASKS[task]
        prior = tp.Prior(**{f"t{index + 1}": (-edge, edge) for index in range(size)})
        began = time.perf_counter()
        model = tp.fit(prior=prior, simulator=simulator, simulations=100_000, progress=False)
        print(f"{task}: trained in {time.perf_counter() - began:.0f} s", flush=True)
        scores = []
        for case in sorted((Path(folder) / task).iterdir()):
            data, reference = (
                np.loadtxt(case / name, delimiter=",", skiprows=1)
                for name in ("observation.csv", "reference_posterior_samples.csv.bz2")
            )
            scores.append(c2st(reference, model.posterior(data).sample(len(reference), seed=0)))
        print(f"{task}: C2ST {np.mean(scores):.3f}, from {np.round(scores, 3)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
