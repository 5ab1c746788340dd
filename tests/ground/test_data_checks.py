import dataclasses

import numpy as np
import pytest
import scipy.signal

import tfpercival as tp
from tests.ground.injections import SOURCE, TIME, psd, with_samples
from tfpercival.core.series import Annotations, Flag


@pytest.fixture(scope="module")
def hanford(inject):
    return inject("H1")


def filtered(series, band):
    sections = scipy.signal.butter(4, band, "bandpass", fs=1 / series.dt, output="sos")
    return dataclasses.replace(series, strain=scipy.signal.sosfiltfilt(sections, series.strain))


def masked_below(series, low):
    spectrum = np.fft.rfft(series.strain)
    spectrum[np.fft.rfftfreq(len(series.strain), series.dt) < low] = 0
    return dataclasses.replace(series, strain=np.fft.irfft(spectrum))


def gate(floor):
    return lambda strain, times: strain * np.clip(abs(times) / 0.2 - 1, floor, 1) ** 2


@pytest.mark.parametrize("curve", [psd, None])
@pytest.mark.parametrize(
    ("change", "low", "high"),
    [(lambda s: filtered(s, (40, 300)), 40, 300), (lambda s: masked_below(s, 35), 35, 800)],
)
def test_only_a_filters_passband_is_used(ligo, hanford, change, low, high, curve):
    (segment,) = ligo.problem.observe(change(hanford), TIME, curve).event.segments
    assert "filtered" in [message.code for message in segment.warnings]
    first, last = segment.frequencies[segment.weights > 0][[0, -1]]
    assert low <= first < 1.5 * low
    assert 0.5 * high < last < 1.3 * high


def test_a_stopband_is_left_out(ligo, hanford):
    sections = scipy.signal.butter(4, (70, 85), "bandstop", fs=1 / hanford.dt, output="sos")
    series = dataclasses.replace(hanford, strain=scipy.signal.sosfiltfilt(sections, hanford.strain))
    posterior = ligo.posterior(series, time=TIME)
    assert posterior.warning_codes == ["filtered"]
    assert abs(posterior.mean()[0] - SOURCE["chirp_mass"]) < 3 * posterior.stddev()[0]


def test_a_high_pass_below_the_band_is_told_from_noise_that_was_simulated_from_there(ligo, hanford):
    sections = scipy.signal.butter(8, 20, "highpass", fs=1 / hanford.dt, output="sos")
    series = dataclasses.replace(hanford, strain=scipy.signal.sosfilt(sections, hanford.strain))
    assert "high-pass" in ligo.posterior(series, time=TIME).warnings[0]
    for low in (12, 20):
        assert not ligo.posterior(masked_below(hanford, low), time=TIME).warnings


@pytest.mark.parametrize(
    ("line", "low"), [(23.5, 20), (26, 20), (35.5, 30), (35.5, 55), (31.8, 30)]
)
def test_a_loud_line_is_no_filter(ligo, hanford, line, low):
    frequencies = np.fft.rfftfreq(len(hanford.strain), hanford.dt)
    noise = np.fft.rfft(np.random.default_rng(0).normal(size=len(hanford.strain)))
    hum = np.fft.irfft(noise * np.exp(-(((frequencies - line) / 0.4) ** 2)))
    strain = hanford.strain + 1e-19 * hum / hum.std()
    series = dataclasses.replace(hanford, strain=strain, annotations=Annotations(low=low))
    event = ligo.problem.observe(series, TIME, None).event
    assert event.spectra.bands[0][0] == low
    assert "filtered" not in [message.code for message in event.segments[0].warnings]


def test_a_stated_minimum_frequency_needs_no_warning(ligo, hanford):
    series = dataclasses.replace(masked_below(hanford, 35), annotations=Annotations(low=35))
    assert not ligo.posterior(series, time=TIME, psd=psd).warnings


def test_whitened_strain(ligo, hanford):
    frequencies = np.fft.rfftfreq(len(hanford.strain), hanford.dt)
    white = np.fft.irfft(np.fft.rfft(hanford.strain) / np.sqrt(psd(frequencies)))
    for curve in (psd, None, lambda f: np.ones_like(f)):
        with pytest.raises(tp.InputError, match="whitened|ASD"):
            ligo.posterior(dataclasses.replace(hanford, strain=white), time=TIME, psd=curve)
    rescaled = dataclasses.replace(hanford, strain=4e-24 * white)
    assert "filtered" in ligo.posterior(rescaled, time=TIME).warning_codes


def test_noise_that_differs_from_its_curve(ligo, inject, hanford):
    def too_low(frequencies):
        return psd(frequencies) / np.where(frequencies < 38, 6, 1)

    (message,) = ligo.posterior(inject("H1", noise=1.4), time=TIME, psd=psd).warnings
    assert message.code == "noise-mismatch" and "is 1.4" in message
    assert "from 20 to 38" in ligo.posterior(hanford, time=TIME, psd=too_low).warnings[0]
    short = tp.NoiseCurve(np.arange(20.0, 500), psd(np.arange(20.0, 500)))
    assert ligo.posterior(hanford, time=TIME, psd=short).warning_codes == ["short-noise-curve"]


def test_noiseless_injection_among_exact_zeros_and_in_a_blind_detector(ligo, inject):
    signal = with_samples(inject("H1", noise=0), 0.2, 20, lambda strain, times: 0)
    blind = inject("V1", SOURCE | {"luminosity_distance": 1e6}, noise=0)
    posterior = ligo.posterior([signal, blind], time=TIME, psd=psd)
    assert posterior.warning_codes == ["noiseless", "noiseless"]
    assert abs(posterior.mean()[0] - SOURCE["chirp_mass"]) < posterior.stddev()[0]
    for series in (signal, inject("H1", noise=0)):
        with pytest.raises(tp.InputError, match="noiseless"):
            ligo.posterior(series, time=TIME)


@pytest.mark.parametrize("curve", [psd, None])
def test_padding_changes_nothing(ligo, hanford, curve):
    padded = tp.TimeSeries(np.pad(hanford.strain, 20480), hanford.start - 10, hanford.dt, "", "H1")
    first, second = (ligo.posterior(each, time=TIME, psd=curve) for each in (hanford, padded))
    np.testing.assert_allclose(first.mean(), second.mean(), rtol=1e-3, atol=1e-3)
    assert not second.warnings


def test_one_strain_for_two_detectors(ligo, hanford):
    data = [hanford, dataclasses.replace(hanford, detector="L1")]
    assert ligo.posterior(data, time=TIME, psd=psd).warning_codes == ["duplicate-data"]
    rounded = dataclasses.replace(data[1], strain=hanford.strain.astype(np.float32))
    assert "duplicate-data" in ligo.posterior([hanford, rounded], time=TIME, psd=psd).warning_codes


def test_rescaled_strain_is_refused_without_a_curve(ligo, hanford):
    with pytest.raises(tp.InputError, match="wrong units"):
        ligo.posterior(dataclasses.replace(hanford, strain=1000 * hanford.strain), time=TIME)


def test_gates(ligo, clean):
    hanford, livingston = clean[0]
    with pytest.raises(tp.InputError, match="L1.hdf5 is exactly zero from -0.20 to"):
        ligo.posterior([hanford, with_samples(livingston, -1, 1, gate(0))], time=TIME, psd=psd)
    data = [hanford, with_samples(livingston, -1, 1, gate(0.01))]
    assert "missing-data" in ligo.posterior(data, time=TIME, psd=psd).warning_codes


def test_a_signal_that_starts_before_the_data(ligo, inject):
    light = inject("H1", SOURCE | {"chirp_mass": 6.5, "luminosity_distance": 200.0})
    short = with_samples(light, -30, -2.6, lambda strain, times: np.nan)
    assert "missing-data" in ligo.posterior(short, time=TIME, psd=psd).warning_codes


def test_flags_near_the_event_are_passed_on(ligo, hanford):
    flags = (
        Flag("quality", "fails CBC_CAT2", TIME - 2, TIME + 1),
        Flag("injection", "holds a CBC hardware injection", TIME - 1, TIME + 1),
        Flag("quality", "fails CBC_CAT1", TIME + 5, TIME + 9),
    )
    series = dataclasses.replace(hanford, annotations=Annotations(flags=flags))
    posterior = ligo.posterior(series, time=TIME, psd=psd)
    assert posterior.warning_codes == ["data-quality", "hardware-injection"]
    assert "fails CBC_CAT2 from -2 to +1 s" in posterior.warnings[0]
