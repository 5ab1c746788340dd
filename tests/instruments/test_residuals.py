import numpy as np
import pytest
import scipy.stats

from tfpercival.instruments.residuals import chi_squared_p_value, loudest_burst

FREQUENCIES = np.arange(2049) / 4
IN_BAND = FREQUENCIES >= 20
TEMPLATE = IN_BAND * np.exp(1j * FREQUENCIES**0.5) / np.maximum(FREQUENCIES, 20)


def noise(seed):
    return IN_BAND * (np.random.default_rng(seed).normal(size=(len(FREQUENCIES), 2)) @ [1, 1j])


def test_p_values_are_uniform_for_the_template_in_noise():
    p_values = [chi_squared_p_value(noise(s) + 100j * TEMPLATE, TEMPLATE) for s in range(400)]
    assert scipy.stats.kstest(p_values, "uniform").pvalue > 0.01


def test_a_signal_that_lacks_its_low_frequencies_fails():
    signal = 20 * TEMPLATE / np.linalg.norm(TEMPLATE) * (FREQUENCIES > 30)
    assert chi_squared_p_value(noise(0) + signal, TEMPLATE) < 1e-6


@pytest.mark.parametrize(("frequency", "width"), [(45, 5), (90, 40), (300, 20)])
def test_a_burst_is_found_with_its_snr(frequency, width):
    shape = IN_BAND * np.exp(-(((FREQUENCIES - frequency) / width) ** 2) / 2)
    burst = 30 * shape / np.linalg.norm(shape) * np.exp(2j * np.pi * FREQUENCIES * 0.2)
    found = loudest_burst(noise(1) + burst, FREQUENCIES, (-0.5, 0.25))
    assert 25 < found.snr < 33
    assert found.time == pytest.approx(-0.2, abs=0.02)
    assert found.frequency == pytest.approx(frequency, abs=width)


def test_noise_holds_no_burst():
    assert 3 < loudest_burst(noise(2), FREQUENCIES, (-0.5, 0.25)).snr < 5.5
