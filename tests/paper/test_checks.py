import re

import numpy as np
import pytest

import tfpercival as tp


@pytest.mark.parametrize(
    ("options", "factor", "cause"),
    [
        ({"snr": 0}, 1, "No signal"),
        ({"snr": 40}, 1, "louder than the prior"),
        ({"theta": (2.36e5, 0.22, 0, 0), "snr": 14}, 1, "outside the prior"),
        ({"theta": (3e5, 0.22, 0.9, 0.9), "snr": 14}, 1, "outside the prior|other masses"),
        ({"noise": 1.2}, 1, "noise does not match"),
        ({"noise": 0.7}, 1, "noise does not match"),
        ({}, 1e21, "wrong units"),
        ({}, 1e-6, "wrong units"),
    ],
)
def test_unusual_data_warn_with_and_without_refinement(model, lisa_strain, options, factor, cause):
    series = lisa_strain(**options)
    series = tp.FrequencySeries(series.frequencies, factor * series.strain)
    with pytest.warns(tp.PosteriorWarning, match=cause):
        posterior = model.posterior(series)
    assert np.isfinite(posterior.mean()).all()
    assert any(
        re.search(cause, message)
        for message in model.refine(series, seed=0, effective_sample_size=50).warnings
    )


@pytest.mark.parametrize("name", ["lisa-nonspinning", "lisa-spinning", "lisa-weak", "lisa-wide"])
def test_at_most_one_percent_of_ordinary_signals_warn(shipped, name):
    messages = shipped(name).posterior(shipped(name).simulate(3000, seed=7)[0]).warnings
    assert sum(int(message.split()[0]) for message in messages) <= 30


def test_ordinary_noise_does_not_warn(model, lisa_strain):
    assert not [
        m
        for m in model.posterior([lisa_strain(snr=16, seed=seed) for seed in range(60)]).warnings
        if "curve:" in m
    ]
