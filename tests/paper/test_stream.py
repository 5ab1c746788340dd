import numpy as np
import pytest
import scipy.stats

import tfpercival as tp
from tfpercival.training.streams import seeds


def take(model, count=2, prior=None, **options):
    dataset = tp.stream(prior or model.prior, roman=model.roman, **options)
    return [
        np.concatenate(column)
        for column in zip(*dataset.take(count).as_numpy_iterator(), strict=True)
    ]


def test_stream_is_signal_plus_unit_noise_from_the_prior(model):
    data, theta = take(model, 8, parameters=model.prior.parameters)
    noise = data - theta[:, 2:] * model.roman(theta[:, :2]).numpy()
    assert scipy.stats.kstest(noise.ravel(), "norm").pvalue > 0.001
    assert abs(np.corrcoef(np.c_[noise[:, :20], theta].T) - np.eye(23)).max() < 0.07
    assert scipy.stats.kstest(theta[:, 0], scipy.stats.uniform(2.4e5, 2.1e5).cdf).pvalue > 0.001
    assert len(np.unique(theta[:, 0])) == len(theta)


def test_stream_is_endless_and_seeded(model):
    assert tp.stream(model.prior, roman=model.roman).cardinality() < 0
    first, again, other = (take(model, seed=seed)[0] for seed in (3, 3, 4))
    np.testing.assert_array_equal(first, again)
    assert abs(first - other).mean() > 1


def test_no_stream_has_an_autotuning_thread_to_wait_for(model):
    for dataset in (tp.stream(model.prior, roman=model.roman), seeds(0)):
        assert dataset.options().autotune.enabled is False


def test_recorded_noise_replaces_gaussian_draws(model, lisa_strain):
    bank = np.array([lisa_strain(snr=0, seed=seed).strain for seed in range(16)])
    data, theta = take(
        model, 1, parameters=model.prior.parameters, physics=tp.Physics(noise_bank=bank)
    )
    noise = data - theta[:, 2:] * model.roman(theta[:, :2]).numpy()
    distances = np.linalg.norm(noise[:, None] - model.project(bank, model.frequencies), axis=-1)
    assert distances.min(-1).max() < 1e-2
    assert len(set(distances.argmin(-1))) == 16
    with pytest.raises(tp.InputError, match="times as loud"):
        take(model, physics=tp.Physics(noise_bank=bank * 1e6))
