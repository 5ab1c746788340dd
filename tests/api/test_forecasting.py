import numpy as np
import pytest

import tfpercival as tp


def test_forecast_matches_exact_posteriors_and_shows_where_fisher_fails(model, tmp_path):
    forecast = tp.forecast(model, signals=9000)
    exact = [
        model.brute_force(data).covariance()[0, 0] ** 0.5 for data in model.simulate(150, seed=1)[0]
    ]
    row = forecast.table["chirp_mass"]
    fails = forecast.maps["symmetric_mass_ratio"]["fisher_fails"]
    assert row["error_50"] == pytest.approx(np.median(exact), rel=0.1)
    assert row["fisher_50"] == pytest.approx(row["error_50"], rel=0.1)
    assert row["rms_miss"] == pytest.approx(np.sqrt(np.mean(np.square(exact))), rel=0.2)
    assert fails[:, -1].mean() > 3 * fails[2:-2, 2:-2].mean()
    assert len(forecast.plot(tmp_path / "maps.png").axes) == 12


def test_forecast_for_a_population(model):
    quiet, loud = (
        tp.forecast(
            model,
            signals=500,
            population=tp.Prior(chirp_mass=(3e5, 3.1e5), symmetric_mass_ratio=0.22, snr=snr),
        ).table["chirp_mass"]
        for snr in (10, 15)
    )
    assert quiet["fisher_50"] / loud["fisher_50"] == pytest.approx(1.5, rel=0.02)
    assert quiet["error_50"] / loud["error_50"] == pytest.approx(1.5, rel=0.1)
    with pytest.raises(tp.InputError, match="outside the model's"):
        tp.forecast(model, population=tp.Prior(chirp_mass=(3e5, 4e5), mass_ratio=1, snr=50))
