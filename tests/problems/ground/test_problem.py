import json

import numpy as np
import pytest

import tfpercival as tp
from tests.problems.ground.injections import SOURCE, TIME, psd


def test_injection_is_recovered_in_all_eleven_parameters(clean, tmp_path):
    result = clean[1]
    assert not result.warnings and result.efficiency > 0.4
    for name, truth in SOURCE.items():
        assert 0.001 < np.mean(result.samples[name] < truth) < 0.999, name
    assert np.all(result.samples["chirp_mass_source"] < result.samples["chirp_mass"])
    result.to_bilby(tmp_path / "r.json")
    result.save(tmp_path / "r.h5")
    assert set(tp.load_result(tmp_path / "r.h5").provenance["data"]["detectors"]) == {"H1", "L1"}


@pytest.mark.parametrize("name", ["GW150914", "GW170814", "GW191204_171526"])
def test_real_events_match_published_intervals(ligo, real_data, name):
    published = json.loads((real_data / "events/published.json").read_text())[name]
    folder = real_data / "events" / name
    curves = {path.name[:2]: path for path in folder.glob("*_asd.txt")}
    result = ligo.refine(
        [tp.read(path) for path in folder.glob("*.hdf5")],
        time=published["gps"],
        psd=curves,
        seed=0,
        effective_sample_size=300,
    )
    for parameter in ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"):
        assert (
            published[parameter][0] < np.median(result.samples[parameter]) < published[parameter][2]
        )
    assert any(
        "9.44 s before the event, was removed" in message for message in result.warnings
    ) == (name == "GW191204_171526")


def test_network_is_calibrated_on_its_own_simulations(ligo):
    assert tp.check(ligo, signals=150, seed=3).passed


def test_another_prior_changes_the_evidence_by_its_volume(ligo, clean):
    data, reference = clean
    result = ligo.refine(
        data,
        time=TIME,
        psd=psd,
        seed=0,
        effective_sample_size=500,
        prior=tp.ground_prior(chirp_mass=(15, 30)),
    )
    gain = np.log((130**2 - 6**2) / (30**2 - 15**2))
    assert result.log_bayes_factor == pytest.approx(reference.log_bayes_factor + gain, abs=0.15)
