"""The models of the paper's problem: their accuracy, what training adds, and their speed."""

import time

import keras
import numpy as np
import scipy.stats
import tensorflow as tf
from scipy.special import ndtr

import tfpercival as tp
from benchmarks.support.costs import seconds_of
from benchmarks.support.untrained import untrained
from benchmarks.tables import Cells, Setup, Table, by_function, in_code, rounded
from tfpercival.data.stored.model_folders import find_model, read_metadata
from tfpercival.priors.coordinates import Coordinates
from tfpercival.priors.cube import UnitCube
from tfpercival.sampling.weights import log_mean

MODELS = ("lisa-nonspinning", "lisa-spinning", "lisa-weak", "lisa-wide")
CHECKED_SIGNALS = 8000
# The shipped priors are uniform in what their posteriors leave out, so few draws are needed.
PRIOR_DRAWS = 16
PRIORS = {
    "`lisa-nonspinning`": "lisa-nonspinning",
    "Chirp masses from 1e5": {"chirp_mass": (1e5, 1.8e5), "mass_ratio": (0.15, 1), "snr": (8, 30)},
    "Heavy, with fixed spins": {
        "chirp_mass": (8e5, 2e6),
        "symmetric_mass_ratio": (0.1, 0.25),
        "chi_1": 0.7,
        "chi_2": -0.4,
        "snr": (20, 30),
    },
    "In component masses": {"mass_1": (3e5, 9e5), "mass_2": (2e5, 5e5), "snr": (8, 20)},
}


def accuracy(setup: Setup, name: str) -> Cells:
    """A full run also records the outcome in the model, where `tfpercival info` reads it."""
    model = tp.load(name)
    outcome = tp.check(model, signals=setup.count(CHECKED_SIGNALS, 100)).to_dict()
    if setup.share == 1 and recorded(name) != accuracy_cells(outcome):
        model.problem.network.metadata["accuracy"] = outcome
        model.save(find_model(name))
    return accuracy_cells(outcome)


def recorded(name: str) -> Cells:
    return accuracy_cells(read_metadata(find_model(name))["accuracy"])


def accuracy_cells(outcome: dict) -> Cells:
    coverages = [row["coverage_90"] for row in outcome["parameters"].values()]
    return [
        f"{outcome['kl']:.4f} +/- {outcome['kl_error']:.4f}",
        f"{outcome['efficiency']:.3f}",
        f"{max(coverages, key=lambda coverage: abs(coverage - 0.9)):.3f}",
    ]


def log_prior(cube: UnitCube | Coordinates, theta: np.ndarray) -> np.ndarray:
    """The prior's log density at `theta` (n, D), averaged over the cube's other coordinates."""
    x, log_jacobian = cube.locate(theta)
    others = np.random.default_rng(0).random((PRIOR_DRAWS, cube.size - x.shape[1]))
    points = (np.c_[x, np.tile(other, (len(x), 1))] for other in others)
    joint = np.array([cube.log_prior(cube.values(each)) for each in points])
    return log_mean(joint, 0) + log_jacobian


def training_gain(setup: Setup, name: str) -> Cells:
    """The log posterior density at the truth less the prior's, before and after training."""
    model = tp.load(name)
    beginner, estimator = untrained(model)
    examples = model.problem.simulate(setup.count(1000 if name == "ligo-bbh" else 10_000), 0)
    theta = examples.theta(model.parameters)
    before, after = (
        tp.Posterior(network, network.predict(examples.inputs).state, []).log_prob(theta)
        - log_prior(estimator.cube, theta)
        for network in (beginner.problem.network, model.problem.network)
    )
    gains = (before, after, after - before)
    means = (f"{gain.mean():.3f} +/- {scipy.stats.sem(gain):.3f}" for gain in gains)
    return [*means, f"{np.median(after - before):.3f}"]


def rates(ours: float, theirs: float) -> Cells:
    return [rounded(ours), rounded(theirs), rounded(ours / theirs)]


def densities(setup: Setup) -> Cells:
    model = tp.load("lisa-nonspinning")
    count = setup.count(20_000)
    data, truths = model.simulate(count, seed=0)
    theta = np.stack([truths[name] for name in model.parameters], -1)
    network = keras.Sequential(
        [*(keras.layers.Dense(1024, "leaky_relu") for _ in range(8)), keras.layers.Dense(5)]
    )
    batch = tf.constant(data, tf.float32)
    network(batch[:1])
    passes = [tf.function(network, jit_compile=compile) for compile in (False, True)]

    def both() -> tuple[float, float]:
        ours = seconds_of(lambda: model.posterior(data).log_prob(theta))
        return ours, min(seconds_of(lambda run=run: run(batch).numpy(), 1) for run in passes)

    # The two take turns, since a shared machine's speed drifts.
    return rates(*count / np.median([both() for _ in range(5)], 0))


def waveforms(setup: Setup) -> Cells:
    network = tp.load_roman("lisa-nonspinning")
    theta = np.c_[network.prior.sample(100_000, 0), np.zeros((100_000, 2))]
    waveform = tp.LALWaveform("TaylorF2", 3e-3)
    projector = network.basis.conj().T / np.sqrt(network.psd)[:, None]
    theirs = 500 / seconds_of(lambda: waveform(theta[:500], network.frequencies) @ projector, 2)
    return rates(len(theta) / seconds_of(lambda: network.coefficients(theta)), theirs)


def beside_dynesty(setup: Setup) -> Cells:
    """dynesty calls the likelihood point by point, so it gets ROMAN in plain NumPy, its fastest."""
    import dynesty

    model = tp.load("lisa-spinning")
    data = model.simulate(1, seed=0)[0][0]
    arrays = {name: model.roman.array(name).astype(float) for name in model.roman.state}
    low, high = np.transpose([model.prior.bounds(name) for name in model.parameters])
    real, imaginary = np.split(arrays["interpolant"] @ data, 2)
    weights = (
        (real - 1j * imaginary) * np.sign(arrays["output"][-1, -1]) * arrays["node_amplitude"][0]
    )

    def log_likelihood(theta: np.ndarray) -> float:
        raw = np.array([np.log(theta[0]), np.log(theta[1]), np.sqrt(1 - 4 * theta[1]), *theta[2:]])
        x = np.append((raw - arrays["centre"]) / arrays["half_range"], 1)
        c = np.concatenate([np.tanh(x @ arrays["hidden"]), x]) @ arrays["output"]
        overlap = (
            np.exp(-1j * (arrays["node_phase"][0] + c[:-1] @ arrays["node_phase"][1:])) @ weights
        ).real
        return overlap**2 / 2 + np.log(
            (2 * np.pi) ** 0.5 / 8 * (ndtr(4 - abs(overlap - 12)) - ndtr(-4 - abs(overlap - 12)))
            + 1e-300
        )

    goal = setup.count(5000, 100)
    ours = seconds_of(lambda: model.refine(data, seed=0, effective_sample_size=goal), 3)
    began = time.perf_counter()
    sampler = dynesty.DynamicNestedSampler(
        log_likelihood, lambda u: low + u * (high - low), 4, rstate=np.random.default_rng(0)
    )
    sampler.run_nested(n_effective=goal, print_progress=False)
    return rates(goal / ours, goal / (time.perf_counter() - began))


def refine_seconds(setup: Setup, name: str) -> Cells:
    model = tp.load(name)
    signals = model.simulate(setup.count(20), seed=0)[0]
    timings = [seconds_of(lambda data=data: model.refine(data, seed=0), 1) for data in signals]
    began = time.perf_counter()
    tp.forecast(model, signals=setup.count(100_000))
    return [f"{np.median(timings):.2f}", f"{time.perf_counter() - began:.0f}"]


def default_fit(setup: Setup, case: str | dict) -> Cells:
    prior = case if isinstance(case, str) else tp.Prior(**case)
    training = tp.Training(steps=None if setup.share == 1 else 20)
    began = time.perf_counter()
    model = tp.fit(prior=prior, roman=tp.fit_roman(prior), training=training, progress=False)
    seconds = time.perf_counter() - began
    outcome = tp.check(model, signals=setup.count(1000, 100), seed=1).to_dict()
    return [f"{seconds:.0f}", f"{outcome['efficiency']:.3f}"]


TABLES = {
    "paper": Table(
        ["model", "KL, in nats", "efficiency", "the 90% coverage farthest from 0.9"],
        in_code(*MODELS),
        accuracy,
    ),
    "training-gain": Table(
        ["model", "untrained", "trained", "gain from training", "median gain"],
        in_code(*MODELS, "ligo-bbh"),
        training_gain,
    ),
    "rates": Table(
        ["in each second", "tfpercival", "the other", "times faster"],
        {
            "Densities, against passes of the paper's network": densities,
            "Waveforms, against LALSimulation's projected on the basis": waveforms,
            "Effective samples of a `lisa-spinning` signal, against dynesty's": beside_dynesty,
        },
        by_function,
    ),
    "paper-costs": Table(
        ["model", "median seconds for `refine`", "seconds for a forecast of 100,000 signals"],
        in_code("lisa-nonspinning", "lisa-spinning", "lisa-wide"),
        refine_seconds,
    ),
    "default-fits": Table(
        ["prior", "seconds", "efficiency"], PRIORS, default_fit, on_one_core=True
    ),
}
