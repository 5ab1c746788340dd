import keras
import numpy as np
import pytest
import tensorflow as tf

import tfpercival as tp


def assert_is_the_toy_posterior(model, scale=1.0):
    posterior = model.posterior(scale * np.array([0.3, -0.2]))
    np.testing.assert_allclose(posterior.mean(), [0.3, -0.2], atol=0.035)
    np.testing.assert_allclose(posterior.stddev(), 0.1, rtol=0.2)


def test_budget_is_kept_failures_are_counted_and_training_stops_early(toy):
    made = []

    def simulator(theta, random):
        made.append(len(theta))
        return np.where(
            np.arange(len(theta))[:, None] % 10, toy["simulator"](theta, random), np.nan
        )

    with pytest.warns(tp.PosteriorWarning, match="300 of 3000 simulations held NaN"):
        model = tp.fit(
            **toy | {"simulator": simulator},
            simulations=3000,
            training=tp.Training(steps=20000, batch_size=128, learning_rate=0.02),
        )
    assert sum(made) == 3000
    # Which epoch is the best is a matter of chance. Training waits half as long again, or ten.
    training = model.metadata["training"]
    curve = np.array(training["validation_curve"])
    best = np.argmax(curve <= curve.min() + 0.003)
    assert training["steps_taken"] == 100 * len(curve) < 20000
    assert len(curve) - 1 - best == pytest.approx(max(10, best // 2), abs=2)
    assert_is_the_toy_posterior(model)


def test_stored_arrays_of_tiny_numbers(toy):
    theta = toy["prior"].sample(8000, 0)
    data = 1e-46 * toy["simulator"](theta, np.random.default_rng(1))
    model = tp.fit(
        **toy | {"simulator": None, "head": None},
        simulations=(theta, data),
        training=tp.Training(steps=400, batch_size=128),
    )
    assert_is_the_toy_posterior(model, 1e-46)
    assert "standard deviations from the simulations" in model.posterior([1e-44, 0]).warnings[0]


def test_tensorflow_simulator_and_own_network_load_without_their_code(toy, tmp_path):
    class Mine(keras.layers.Layer):
        def call(self, data):
            return keras.ops.concatenate([data, data**2], -1)

    @tf.function
    def simulator(theta, seed):
        return theta + 0.1 * tf.random.stateless_normal(tf.shape(theta), seed, dtype=tf.float64)

    network = keras.Sequential(
        [Mine(), keras.layers.Dense(32, "elu", kernel_initializer=keras.initializers.HeNormal(0))]
    )
    tp.fit(
        **toy | {"simulator": simulator, "front_end": network},
        training=tp.Training(steps=600, learning_rate=0.01),
    ).save(tmp_path / "m")
    model = tp.load(tmp_path / "m")
    assert_is_the_toy_posterior(model)
    assert tp.check(model, simulator=simulator, signals=300).summary()["a"][
        "coverage_90"
    ] == pytest.approx(0.9, abs=0.06)
    assert not hasattr(model, "refine")


def test_convolutions_locate_a_pulse_and_streamed_failures_are_counted():
    times = np.linspace(-1.5, 1.5, 128)

    def simulator(theta, random):
        data = 5 * np.exp(-(((times - theta) / 0.2) ** 2)) + random.normal(size=(len(theta), 128))
        data[:2] = np.inf
        return data

    model = tp.fit(
        prior=tp.Prior(time=(-1, 1)),
        simulator=simulator,
        front_end=tp.Convolutional(filters=8, width=32),
        training=tp.Training(steps=400, batch_size=64),
        progress=False,
    )
    posterior = model.posterior(5 * np.exp(-(((times - 0.4) / 0.2) ** 2)))
    assert posterior.mean()[0] == pytest.approx(0.4, abs=0.03)
    assert posterior.stddev()[0] < 0.04
    assert model.metadata["training"]["invalid_simulations"] == 800


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"simulator": lambda theta, random: theta[:3]}, "one row for each"),
        ({"simulator": lambda theta, random: theta * np.nan}, "NaN"),
        ({"simulator": lambda theta, random: theta * 1j}, "complex"),
        ({"simulations": 5}, "at least 20"),
        (
            {"simulator": None, "simulations": (np.full((50, 2), 3.0), np.ones((50, 2)))},
            "outside the prior",
        ),
        ({"simulator": None, "simulations": 100}, "Give a simulator"),
        ({"front_end": tp.MatchedFilter()}, "needs a waveform"),
    ],
)
def test_bad_simulations(toy, options, cause):
    with pytest.raises(tp.InputError, match=cause):
        tp.fit(**toy | options)
