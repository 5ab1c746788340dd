import numpy as np
import pytest

import tfpercival as tp
from tfpercival.ground.conditioning.inputs import by_detector

timeseries = pytest.importorskip("gwpy.timeseries")
frequencyseries = pytest.importorskip("gwpy.frequencyseries")
bilby = pytest.importorskip("bilby")

KNOWN = ("H1", "L1", "V1")
RATE = 1024
ASD = 6e-24
F = np.array([50.0, 100.0])


def flat(frequencies):
    return np.full(len(frequencies), ASD**2)


def noise(name="H1:STRAIN", seconds=32):
    """White noise whose curve is `flat`."""
    values = np.random.default_rng(0).normal(size=seconds * RATE) * ASD * np.sqrt(RATE / 2)
    return timeseries.TimeSeries(values, t0=1e9, sample_rate=RATE, name=name)


def wrapped_by_hand(series):
    values = np.fft.rfft(series.value) / RATE
    df = 1 / series.duration.value
    return frequencyseries.FrequencySeries(values, df=df, epoch=1e9, name=series.name)


def only(data, psd=None):
    (found,) = by_detector(data, psd, KNOWN).values()
    return found


def assert_same_strain(series, expected):
    assert (series.start, series.dt) == (1e9, 1 / RATE)
    np.testing.assert_allclose(series.strain, expected.value, atol=1e-30)


@pytest.mark.parametrize("transform", [timeseries.TimeSeries.fft, wrapped_by_hand])
@pytest.mark.parametrize(("seconds", "psd"), [(32, None), (32, flat), (4, flat), (1, flat)])
def test_gwpy_spectra_at_either_scale(transform, seconds, psd):
    strain = noise(seconds=seconds)
    assert_same_strain(only(transform(strain), psd)[0], strain)


@pytest.mark.parametrize("transform", [timeseries.TimeSeries.fft, wrapped_by_hand])
def test_virgo_takes_its_scale_from_ligo(transform):
    found = by_detector([transform(noise()), transform(noise("V1:STRAIN") * 9)], None, KNOWN)
    assert_same_strain(found["V1"][0], noise() * 9)


def test_fft_without_noise_and_from_a_file(tmp_path):
    faint = noise() * 1e-3
    faint.fft().write(tmp_path / "s.h5")
    assert_same_strain(only(tp.read(tmp_path / "s.h5"), flat)[0], faint)


def test_a_curve_is_not_strain_nor_strain_a_curve():
    with pytest.raises(tp.InputError, match="like a PSD or an ASD"):
        only(noise().asd(4))
    with pytest.raises(tp.InputError, match="complex, like strain"):
        only(noise(), noise().fft())


def test_every_form_of_an_asd_is_squared():
    asd = noise().asd(4)
    frequencies = asd.frequencies.value
    expected = noise().psd(4).value[np.searchsorted(frequencies, F)]
    for curve in (
        asd,
        asd**2,
        (asd.frequencies.to("kHz"), asd),
        [frequencies, asd.value],
        lambda f: np.interp(f, frequencies, asd.value),
        bilby.gw.detector.PowerSpectralDensity(frequencies, asd_array=asd.value),
    ):
        np.testing.assert_allclose(only(noise(), curve)[1](F), expected)


def test_keys_may_be_channels_sites_or_lower_case():
    data = timeseries.TimeSeriesDict({"L1:GDS-CALIB_STRAIN_V1": noise(None), "h1": noise(None)})
    data["Virgo"] = timeseries.TimeSeriesList(noise(None))
    found = by_detector(data, {"l1:other": flat}, KNOWN)
    assert [(name, curve is None) for name, (_, curve) in found.items()] == [
        ("H1", True), ("L1", False), ("V1", True),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (["H1:A", "H1:B"], "H1:A and H1:B are both from H1"),
        (["H2:STRAIN_V1"], "from H2, but this model serves"),
    ],
)
def test_keys_that_cannot_be_served(keys, cause):
    with pytest.raises(tp.InputError, match=cause):
        by_detector(dict.fromkeys(keys, noise(None)), None, KNOWN)


@pytest.fixture
def interferometer():
    return bilby.gw.detector.get_empty_interferometer("H1")


def test_empty_interferometer(interferometer):
    with pytest.raises(tp.InputError, match="H1 holds no strain"):
        only(interferometer)


def test_interferometers_own_curve_and_band(interferometer):
    interferometer.set_strain_data_from_gwpy_timeseries(noise())
    interferometer.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(F, 9 * flat(F))
    interferometer.minimum_frequency = 35
    interferometer.maximum_frequency = 400
    interferometer.strain_data.notch_list = [(59, 61)]
    series, curve = only(bilby.gw.detector.InterferometerList([interferometer]), {})
    notes = series.annotations
    assert (notes.low, notes.high, notes.notches) == (35, 400, ((59, 61),))
    np.testing.assert_allclose(curve(F), 9 * flat(F))
    np.testing.assert_allclose(only(interferometer, flat)[1](F), flat(F))


def test_design_curve_is_used_only_if_the_data_allow_it(interferometer):
    interferometer.set_strain_data_from_gwpy_timeseries(noise())
    assert only(interferometer)[1] is None
    interferometer.set_strain_data_from_gwpy_timeseries(noise(seconds=4))
    assert only(interferometer)[1] is not None
    bilby.core.utils.random.seed(0)
    for fill in ("zero_noise", "power_spectral_density"):
        simulated = bilby.gw.detector.get_empty_interferometer("H1")
        getattr(simulated, f"set_strain_data_from_{fill}")(RATE, 16, 1e9)
        expected = simulated.power_spectral_density.get_power_spectral_density_array(F)
        np.testing.assert_allclose(only(simulated)[1](F), expected, rtol=1e-3)


def test_files_that_bilby_saved(interferometer, tmp_path):
    bilby.core.utils.random.seed(0)
    interferometer.minimum_frequency = 30
    interferometer.maximum_frequency = 400
    interferometer.set_strain_data_from_power_spectral_density(RATE, 4, 1e9)
    interferometer.save_data(tmp_path)
    spectrum = tp.read(tmp_path / "H1_frequency_domain_data.dat", start="2011-09-14 01:46:25")
    series, curve = only(spectrum, tmp_path / "H1_asd.dat")
    assert (series.start, series.annotations.low, series.annotations.high) == (1e9, 30, 400)
    np.testing.assert_allclose(series.strain, interferometer.time_domain_strain, atol=1e-30)
    expected = interferometer.power_spectral_density.get_power_spectral_density_array(F)
    np.testing.assert_allclose(curve(F), expected)
