import numpy as np
import pytest

import tfpercival as tp
from tests.problems.ground.injections import (
    SOURCE,
    TIME,
    blip,
    psd,
    with_samples,
)


def test_warnings(ligo, inject):
    def messages(series, curve=psd):
        return " ".join(ligo.posterior(series, time=TIME, psd=curve).warnings)

    assert "noiseless injection" in messages(inject("H1", noise=0))
    late = inject("H1", SOURCE | {"geocent_time": TIME + 0.3})
    assert float(messages(late).split("Use the time ")[1][:13]) == pytest.approx(
        TIME + 0.3, abs=0.06
    )
    assert not messages(inject("H1", SOURCE | {"geocent_time": TIME - 0.095}))
    assert "No signal" in messages(inject("L1", SOURCE | {"luminosity_distance": 1e5}))
    assert "too close to the signal" in messages(
        with_samples(inject("H1"), -0.4, -0.2, blip(-0.3, 5e-21))
    )
    assert "times as large as its noise curve" in messages(inject("H1", noise=1.4))
    assert "were left out" in messages(
        inject("H1"), tp.NoiseCurve(np.arange(20.0, 500), psd(np.arange(20.0, 500)))
    )
    light = SOURCE | {"chirp_mass": 6.5, "luminosity_distance": 200.0}
    assert "before the start" in messages(
        with_samples(inject("H1", light), -30, -2.6, lambda s, t: np.nan)
    )
