"""Whole fits of signals, each short and checked against the exact likelihood."""

import keras
import numpy as np
import pytest

import tfpercival as tp

COARSE = tp.Physics(band=tp.Band(df=2.0**-17))
NARROW = {"chirp_mass": (3e5, 4e5), "symmetric_mass_ratio": (0.21, 0.24)}


def fit(prior, steps, **options):
    return tp.fit(
        prior=prior,
        training=tp.Training(steps=steps, batch_size=256, loss=options.pop("loss", "log")),
        progress=False,
        **options,
    )


def test_another_prior_reaches_high_efficiency_and_reloads(tmp_path):
    prior = tp.Prior(
        mass_ratio=(0.2, 0.7), chirp_mass=(5e5, 8e5), chi_1=0.6, chi_2=-0.3, snr=(15, 30)
    )
    model = fit(prior, 300, physics=COARSE)
    assert model.parameters == ("mass_ratio", "chirp_mass")
    assert model.metadata["accuracy"]["efficiency"] > 0.9
    model.save(tmp_path / "model")
    data = model.simulate(3, seed=0)[0]
    np.testing.assert_array_equal(
        tp.load(tmp_path / "model").posterior(data).sample(5, seed=0),
        model.posterior(data).sample(5, seed=0),
    )


def test_subset_with_the_snr(model):
    fitted = fit(model.prior, 200, roman=model.roman, parameters=["snr", "chirp_mass"])
    data = model.simulate(1, seed=5)[0][0]
    exact = model.refine(data, seed=0)
    posterior = fitted.posterior(data)
    for column, name in enumerate(fitted.parameters):
        assert (
            abs(posterior.mean()[column] - exact.samples[name].mean())
            < 0.3 * exact.samples[name].std()
        )
        assert posterior.stddev()[column] == pytest.approx(exact.samples[name].std(), rel=0.2)
    assert fitted.refine(data, seed=0, effective_sample_size=500).log_bayes_factor == pytest.approx(
        exact.log_bayes_factor, abs=0.25
    )


def test_unknown_time_and_phase(lisa_strain):
    prior = tp.Prior(
        chirp_mass=(3e5, 4e5),
        symmetric_mass_ratio=0.225,
        geocent_time=(-200, 200),
        phase=(0, np.pi),
        snr=(10, 16),
    )
    model = fit(prior, 200, physics=COARSE)
    clean = lisa_strain(frequencies=COARSE.band.frequencies, snr=14, noise=0)
    shifted = clean.strain * np.exp(2j * (1.0 - np.pi * clean.frequencies * 80))
    result = model.refine(
        tp.FrequencySeries(clean.frequencies, shifted), seed=0, effective_sample_size=1000
    )
    assert result.efficiency > 0.5
    for name, truth in {"chirp_mass": 3.1e5, "geocent_time": 80, "phase": 1.0}.items():
        assert abs(np.median(result.samples[name]) - truth) < 0.3 * result.samples[name].std()
    assert result.samples["geocent_time"].std() < 10


def test_two_dimensional_histogram_with_the_squared_loss(model):
    fitted = fit(
        tp.Prior(**NARROW, snr=(8, 16)),
        60,
        roman=model.roman,
        head=tp.Histogram(bins=16),
        loss="squared",
    )
    data, truths = fitted.simulate(200, seed=1)
    theta = np.stack([truths[name] for name in fitted.parameters], -1)
    bin_density = -np.log(1e5 * 0.03 / 256)
    assert bin_density - 1 < np.median(fitted.posterior(data).log_prob(theta)) <= bin_density + 1e-4


def test_paper_preset_is_the_papers_network(model):
    shapes = []
    watch = keras.callbacks.LambdaCallback(
        on_train_end=lambda logs: shapes.extend(w.shape for w in watch.model.trainable_variables)
    )
    with pytest.warns(tp.PosteriorWarning, match="nats from the exact"):
        fitted = fit(model.prior, 2, roman=model.roman, preset="paper", callbacks=[watch])
    assert [shape[1] for shape in shapes if len(shape) == 2][:9] == [1024] * 8 + [5]
    assert fitted.metadata["training"]["optimizer"] == "adam"
    assert not fitted.metadata["accuracy"]["passed"]
    draws = fitted.posterior(model.simulate(1, seed=0)[0][0]).sample(2000, seed=0)
    assert np.isfinite(model.prior.log_prob(np.c_[draws, np.full(2000, 10)])).all()


@pytest.mark.parametrize(
    "prior",
    [tp.ground_prior(chirp_mass=(30, 60)), tp.precessing_prior(chirp_mass=(40, 60)), "lisa-mbhb"],
    ids=["aligned", "precessing", "tdi"],
)
def test_every_kind_of_prior_has_a_stream(prior, shipped):
    options = {"parameters": ["mass_ratio", "chirp_mass"], "batch_size": 8}
    (inputs, theta), (later, _) = tp.stream(prior, **options).take(2).as_numpy_iterator()
    assert len(inputs) == 8 and np.isfinite(inputs).all() and not np.array_equal(inputs, later)
    known = shipped(prior).prior if isinstance(prior, str) else prior
    for name, values in zip(options["parameters"], theta.T, strict=True):
        low, high = known.bounds(name)
        assert low <= values.min() < values.max() <= high


def test_a_simulator_has_a_stream(toy):
    ((data, theta),) = tp.stream(toy["prior"], simulator=toy["simulator"]).take(1)
    assert np.std(data - theta) == pytest.approx(0.1, rel=0.15)
