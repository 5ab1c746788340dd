"""Speed beside the paper's network, dynesty and LALSimulation, and how it scales.

    python benchmarks/speed.py [densities] [refine] [dynesty] [roman] [step] [forecast]

It needs dynesty. Run nothing else meanwhile.
"""

import functools
import resource
import sys
import time
import warnings
from collections.abc import Callable

import keras
import numpy as np
import tensorflow as tf

import tfpercival as tp


def seconds(function: Callable[[], object], repeats: int = 5) -> float:
    """The median time of a call, after one call to warm up."""
    timings = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        function()
        timings.append(time.perf_counter() - began)
    return float(np.median(timings[1:]))


def densities() -> None:
    model = tp.load("lisa-nonspinning")
    data, truths = model.simulate(200_000, seed=0)
    theta = np.stack([truths[name] for name in model.parameters], -1)
    network = keras.Sequential(
        [*(keras.layers.Dense(1024, "leaky_relu") for _ in range(8)), keras.layers.Dense(5)]
    )
    batch = tf.constant(data[:20_000], tf.float32)
    network(batch[:1])
    passes = [tf.function(network, jit_compile=compile) for compile in (False, True)]

    def our_seconds(count: int) -> float:
        return seconds(lambda: model.posterior(data[:count]).log_prob(theta[:count]))

    def paper_seconds() -> float:
        return min(seconds(lambda run=run: run(batch).numpy(), 1) for run in passes)

    # The two take turns, since a shared machine's speed drifts.
    ours, paper = np.median([(our_seconds(20_000), paper_seconds()) for _ in range(5)], 0)
    tenfold = our_seconds(200_000)
    print(
        f"densities a second: {20_000 / ours:.0f}; the paper's network {20_000 / paper:.0f}; "
        f"ratio {paper / ours:.1f}"
    )
    print(f"ten times the batch takes {tenfold / ours:.1f} times as long")
    print(
        "one signal to 5000 samples: "
        f"{1e3 * seconds(lambda: model.posterior(data[0]).sample(5000), 20):.1f} ms"
    )


def refine() -> None:
    for name in ("lisa-nonspinning", "lisa-spinning", "lisa-wide"):
        model = tp.load(name)
        timings = []
        results = []
        for data in model.simulate(21, seed=0)[0]:
            began = time.perf_counter()
            results.append(model.refine(data, seed=0))
            timings.append(time.perf_counter() - began)
        tempered = sum(result.method == "tempering" for result in results)
        print(
            f"{name}: refine takes a median of {np.median(timings[1:]):.2f} s, at most "
            f"{max(timings[1:]):.1f} s; {tempered} of 21 tempered"
        )


def dynesty() -> None:
    """dynesty calls the likelihood point by point, so it gets ROMAN in plain NumPy, its fastest."""
    import dynesty
    from scipy.special import ndtr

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

    ours = seconds(lambda: model.refine(data, seed=0), 3)
    began = time.perf_counter()
    sampler = dynesty.DynamicNestedSampler(
        log_likelihood, lambda u: low + u * (high - low), 4, rstate=np.random.default_rng(0)
    )
    sampler.run_nested(n_effective=5000, print_progress=False)
    theirs = time.perf_counter() - began
    print(
        f"5000 effective samples: refine {ours:.2f} s, dynesty {theirs:.0f} s; ratio "
        f"{theirs / ours:.0f}"
    )
    print(
        f"log Bayes factors {model.refine(data, seed=0).log_bayes_factor:.2f} and "
        f"{sampler.results.logz[-1]:.2f}"
    )


def roman() -> None:
    network = tp.load_roman("lisa-nonspinning")
    theta = np.c_[network.prior.sample(100_000, 0), np.zeros((100_000, 2))]
    waveform = tp.LALWaveform("TaylorF2", 3e-3)
    projector = network.basis.conj().T / np.sqrt(network.psd)[:, None]
    theirs = seconds(lambda: waveform(theta[:500], network.frequencies) @ projector, 2) / 500
    ours = seconds(lambda: network.coefficients(theta)) / len(theta)
    print(
        f"waveforms a second: ROMAN {1 / ours:.0f}; LALSimulation and projection "
        f"{1 / theirs:.0f}; ratio {theirs / ours:.0f}"
    )


def step() -> None:
    square = tf.random.normal([2048, 2048])
    ends = []
    rate = 2 * 2048**3 / seconds(lambda: (square @ square).numpy())
    clock = keras.callbacks.LambdaCallback(
        on_train_batch_end=lambda *_: ends.append(time.perf_counter())
    )
    model = tp.fit(
        "lisa-nonspinning", training=tp.Training(steps=1000), callbacks=[clock], progress=False
    )
    whole = np.median(np.diff(ends))
    estimator = clock.model
    finder = estimator.front_end.finder
    batches = iter(tp.stream(model.prior, roman=model.roman))
    data, theta = next(batches)
    data = tf.cast(data, tf.float64)
    # A weight is used once forwards and twice backwards, for each peak of each example.
    operations = (
        6 * 512 * finder.search.peaks * sum(np.prod(w.shape) for w in estimator.trainable_variables)
    )
    print(
        f"a step takes {1e3 * whole:.1f} ms; the network's products are "
        f"{operations / whole / rate:.0%} of {rate / 1e9:.0f} GFLOP/s"
    )
    weights = [weight.value for weight in estimator.trainable_variables]
    stages = (
        finder.find,
        lambda data: estimator.losses_of(data, theta, True),
        lambda data: tf.gradients(estimator.losses_of(data, theta, True), weights),
    )
    find, forward, gradient = (
        1e3 * seconds(functools.partial(compiled, data), 200)
        for compiled in (tf.function(f, jit_compile=True, autograph=False) for f in stages)
    )
    print(
        f"in ms: simulation {1e3 * seconds(lambda: next(batches), 200):.1f}, finding peaks "
        f"{find:.1f}, forward {forward - find:.1f}, backward {gradient - forward:.1f}"
    )


def forecast() -> None:
    model = tp.load("lisa-nonspinning")
    for signals in (10**6, 10**5):
        began = time.perf_counter()
        tp.forecast(model, signals=signals)
        print(f"a forecast of {signals} signals takes {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", tp.PosteriorWarning)
    parts = {
        function.__name__: function
        for function in (forecast, refine, roman, dynesty, step, densities)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
        print(
            "  peak memory so far: "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB",
            flush=True,
        )
