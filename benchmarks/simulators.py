"""C2ST on two tasks of the sbibm benchmark (Lueckmann et al. 2021). It needs scikit-learn."""

import time

import numpy as np

import tfpercival as tp
from benchmarks.tables import Cells, Setup, Table, in_code

SIMULATIONS = 100_000
# The paper's scores for neural posterior estimation, with as many simulations.
PUBLISHED = {"two_moons": 0.542, "slcp": 0.831}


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
    from sklearn.model_selection import KFold, cross_val_score
    from sklearn.neural_network import MLPClassifier

    points = (np.r_[reference, samples] - reference.mean(0)) / reference.std(0)
    labels = np.r_[np.zeros(len(reference)), np.ones(len(samples))]
    classifier = MLPClassifier((10 * points.shape[1],) * 2, max_iter=10000, random_state=1)
    folds = KFold(5, shuffle=True, random_state=1)
    return float(cross_val_score(classifier, np.float32(points), labels, cv=folds).mean())


def score(setup: Setup, task: str) -> Cells:
    simulator, size, edge = TASKS[task]
    prior = tp.Prior(**{f"t{index + 1}": (-edge, edge) for index in range(size)})
    began = time.perf_counter()
    count = setup.count(SIMULATIONS)
    model = tp.fit(prior=prior, simulator=simulator, simulations=count, progress=False)
    minutes = (time.perf_counter() - began) / 60
    cases = sorted((setup.data / "sbibm" / task).iterdir())
    scores = []
    for case in cases[: setup.count(len(cases), 1)]:
        data, reference = (
            np.loadtxt(case / name, delimiter=",", skiprows=1)
            for name in ("observation.csv", "reference_posterior_samples.csv.bz2")
        )
        scores.append(c2st(reference, model.posterior(data).sample(len(reference), seed=0)))
    return [f"{np.mean(scores):.3f}", PUBLISHED[task], f"{minutes:.0f}"]


TABLES = {
    "simulators": Table(
        ["task", "C2ST", "published", "minutes of training"], in_code(*TASKS), score
    )
}
