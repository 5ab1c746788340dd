import numpy as np
import pytest

from tests.ground.injections import SOURCE, TIME, psd


def test_a_late_signal_is_pointed_out(ligo, inject):
    late = inject("H1", SOURCE | {"geocent_time": TIME + 0.3})
    (message,) = (m for m in ligo.posterior(late, time=TIME).warnings if m.code == "louder-nearby")
    assert float(message.split("Use the time ")[1][:13]) == pytest.approx(TIME + 0.3, abs=0.06)


def test_a_signal_near_the_edge_of_the_time_window(ligo, clean):
    data, _ = clean
    assert not ligo.posterior(data, time=TIME + 0.09, psd=psd).warnings
    result = ligo.refine(data, time=TIME - 0.0787, psd=psd, seed=0, effective_sample_size=100)
    assert "time-edge" in result.warning_codes
    better = float(result.warnings[0].split("Use the time ")[1][:14])
    assert better == pytest.approx(SOURCE["geocent_time"], abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_noise_has_no_signal_and_no_louder_one(ligo, inject, seed):
    silent = SOURCE | {"luminosity_distance": 1e7}
    data = [inject(name, silent, seed=seed) for name in ("H1", "L1")]
    assert ligo.posterior(data, time=TIME).warning_codes == ["no-signal"]


def test_a_band_that_starts_late_shows_no_louder_signal(ligo, clean):
    def deaf(frequencies):
        return psd(frequencies) * np.where(frequencies < 45, 1e8, 1)

    assert "louder-nearby" not in ligo.posterior(clean[0], time=TIME, psd=deaf).warning_codes


def test_a_signal_heavier_than_the_prior(ligo, inject):
    heavy = SOURCE | {"chirp_mass": 200.0, "luminosity_distance": 1500.0}
    data = [inject(name, heavy) for name in ("H1", "L1")]
    messages = ligo.posterior(data, time=TIME, psd=psd).warnings
    assert any("chirp_mass piles up at 130" in message for message in messages)
