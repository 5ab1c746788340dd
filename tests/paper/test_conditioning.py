import json

import numpy as np
import pytest

import tfpercival as tp


@pytest.mark.parametrize("name", ["native-grid.txt", "finer-grid.csv", "time-series.txt"])
def test_lalsimulations_lisa_files(model, real_data, name):
    answer = json.loads((real_data / "lisa/answers.json").read_text())[name]
    posterior = model.posterior(
        tp.read(real_data / "lisa" / name), time=answer.get("coalescence_time")
    )
    assert not posterior.warnings
    for parameter, row in posterior.summary().items():
        assert abs(row["mean"] - answer[parameter]["mean"]) < 0.2 * answer[parameter]["std"]
        assert row["std"] == pytest.approx(answer[parameter]["std"], rel=0.1)


def test_lisa_time_series_in_very_red_noise(model, lisa_strain):
    f = np.arange(1, 2**16 + 1) * 2.0**-21
    signal = lisa_strain(frequencies=f, noise=0).strain * np.clip(f / 2e-4 - 3, 0, 1)
    noise = lisa_strain(frequencies=f, snr=0).strain * (f > 5e-6)
    spectrum = signal + noise
    whole = tp.FrequencySeries(
        np.r_[0, f], np.r_[0, spectrum * np.exp(-2j * np.pi * f * 300003.0)]
    ).in_time()
    series = tp.TimeSeries(whole.strain[:25000], 0, whole.dt)
    exact = model.posterior(tp.FrequencySeries(f, spectrum))
    ours = model.posterior(series, time=300003.0)
    assert np.all(abs(ours.mean() - exact.mean()) < 0.1 * exact.stddev())
    assert not ours.warnings
    for time, cause in ((None, "--time"), (2e4, "needs data from")):
        with pytest.raises(tp.InputError, match=cause):
            model.posterior(series, time=time)
