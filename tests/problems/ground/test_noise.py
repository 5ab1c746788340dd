import numpy as np
import pytest

from tests.problems.ground.injections import (
    SOURCE,
    TIME,
    psd,
)
from tfpercival.problems.ground.noise import off_source_psd


def test_welch_estimate_is_unbiased_and_ignores_the_signal_and_a_glitch(inject):
    series = inject("H1", SOURCE | {"luminosity_distance": 100.0})
    series.strain[9000] += 1e-18
    f = np.arange(25, 800, 0.25)
    ratio = off_source_psd(series, TIME)(f) / psd(f)
    assert 0.95 < np.mean(ratio) < 1.4
    clean = off_source_psd(inject("H1"), TIME)(f) / psd(f)
    assert np.mean(1 / clean) == pytest.approx(1, abs=0.05)
    assert np.std(clean) < 0.2
