"""What a result keeps of the strain, against the signal that was put in."""

import numpy as np
import pytest

import tfpercival as tp

pytest.importorskip("lalsimulation")


@pytest.mark.parametrize(
    ("model", "chirp_mass", "waveform"),
    [("ligo-bbh", 25, False), ("ligo-bbh", 8, "IMRPhenomXHM"), ("ligo-bns", 2.0, False)],
)
def test_without_noise_the_band_holds_the_data(shipped, model, chirp_mass, waveform):
    source = {"chirp_mass": chirp_mass, "mass_ratio": 0.6, "snr": 20}
    options = {"noise": "none", "detectors": "H1", "waveform": waveform or None, "seed": 0}
    injection = tp.inject(model, source, **options)
    result = shipped(model).refine(
        injection.data, time=injection.time, waveform=waveform, effective_sample_size=100, seed=0
    )
    found = result.reconstruction
    lower, median, upper = found.band
    assert np.mean((lower <= found.data) & (found.data <= upper)) > 0.8
    assert np.linalg.norm(median - found.data) < 0.25 * np.linalg.norm(found.data)
    # The residual's squared norm is twice what the best sample's log likelihood lacks.
    lacking = 20**2 / 2 - result.samples["log_likelihood"].max()
    assert np.sum(found.residual**2) < 2 * lacking + 0.5


def test_noise_has_unit_variance(clean):
    found = clean[1].reconstruction
    assert found.residual.std() == pytest.approx(1, abs=0.03)
    assert np.std(found.data - found.band[1]) == pytest.approx(1, abs=0.2)
