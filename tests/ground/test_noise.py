import numpy as np
import pytest

from tests.ground.injections import BAND, SOURCE, TIME, psd
from tfpercival.ground.conditioning.noise import noise_weights, off_source_psd
from tfpercival.ground.conditioning.segments import grid_of


def test_a_valley_between_lines_and_a_droop_at_the_top_are_no_filter(inject):
    def curve(f):
        lines = 1 + 10 * (abs(f - 26) < 2) + 30 * (abs(f - 37) < 3)
        return psd(f) * lines * np.where(f > 1000, 0.01, 1)

    frequencies = grid_of(BAND)
    weights, messages = noise_weights(inject("H1"), TIME, curve, BAND, frequencies)
    assert not messages
    assert weights[(frequencies >= 20) & (frequencies < 990)].all()


def test_welch_estimate_is_unbiased_and_ignores_the_signal_and_a_glitch(inject):
    series = inject("H1", SOURCE | {"luminosity_distance": 100.0})
    series.strain[9000] += 1e-18
    f = np.arange(25, 800, 0.25)
    ratio = off_source_psd(series, TIME)(f) / psd(f)
    assert 0.95 < np.mean(ratio) < 1.4
    clean = off_source_psd(inject("H1"), TIME)(f) / psd(f)
    assert np.mean(1 / clean) == pytest.approx(1, abs=0.05)
    assert np.std(clean) < 0.2
