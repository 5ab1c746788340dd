import json
from pathlib import Path

import numpy as np
import pytest

import tfpercival as tp
from tfpercival.instruments.detectors import DETECTORS, local_axes, sidereal_time
from tfpercival.waveforms.functions import unit_templates

STORED = json.loads((Path(__file__).parent / "lalsimulation.json").read_text())


@pytest.mark.parametrize("case", STORED["cases"])
def test_taylorf2_is_lalsimulation_up_to_a_positive_factor(case):
    ours = tp.taylorf2(np.array([case["theta"]]), np.array(STORED["frequencies"]))[0]
    ratio = (np.array(case["real"]) + 1j * np.array(case["imag"])) / ours
    np.testing.assert_allclose(ratio, abs(ratio[0]), rtol=1e-9)


def test_lisa_curve_is_the_published_formula():
    """Equations 10 to 12 of arXiv:1803.01944, with its rounded transfer frequency."""
    f, transfer = np.geomspace(1e-4, 0.1, 30), 19.09e-3
    optical = 1.5e-11**2 * (1 + (2e-3 / f) ** 4)
    acceleration = 3e-15**2 * (1 + (0.4e-3 / f) ** 2) * (1 + (f / 8e-3) ** 4)
    noise = optical + 2 * (1 + np.cos(f / transfer) ** 2) * acceleration / (2 * np.pi * f) ** 4
    expected = 10 / (3 * 2.5e9**2) * noise * (1 + 0.6 * (f / transfer) ** 2)
    np.testing.assert_allclose(tp.lisa_psd(f), expected, rtol=1e-3)


def test_default_band():
    np.testing.assert_array_equal(tp.Band().frequencies, np.arange(525, 5243) * 2.0**-19)


@pytest.mark.parametrize("arguments", [(2e-3, 1e-3), (0, 1), (1e-3, np.nan), (1e-3, 1e-2, 1e-12)])
def test_bad_band(arguments):
    with pytest.raises(tp.InputError, match="(?i)band"):
        tp.Band(*arguments)


def test_noise_curve_interpolates_power_laws_and_never_extrapolates():
    curve = tp.NoiseCurve(np.array([100.0, 10.0]), np.array([1e-46, 1e-42]), "curve.txt")
    np.testing.assert_allclose(curve(np.array([20.0])), 1e-42 / 16)
    with pytest.raises(tp.InputError, match="curve.txt covers 10 to 100 Hz"):
        curve(np.array([5.0, 50.0]))


@pytest.mark.parametrize(
    ("waveform", "cause"),
    [
        (lambda theta, f: f, "shape"),
        (lambda theta, f: np.full((len(theta), len(f)), np.nan), "NaN"),
    ],
)
def test_bad_waveform(waveform, cause):
    with pytest.raises(tp.InputError, match=cause):
        unit_templates(waveform, np.ones((2, 4)), np.ones(5), np.ones(5))


@pytest.mark.parametrize("name", DETECTORS)
def test_antenna_patterns_delays_and_sidereal_time_match_lal(name):
    lal = pytest.importorskip("lal")
    theirs, ours = lal.cached_detector_by_prefix[name], DETECTORS[name]
    for gps, ra, sine, psi in np.random.default_rng(0).uniform(
        [8e8, 0, -1, 0], [1.45e9, 6.28, 1, 3.14], (25, 4)
    ):
        sidereal, dec = lal.GreenwichMeanSiderealTime(gps), np.arcsin(sine)
        assert abs(np.exp(1j * sidereal_time(gps)) - np.exp(1j * sidereal)) < 1e-7
        east, north, direction = local_axes(np.array([ra - sidereal_time(gps)]), np.array([dec]))
        pattern = ours.antenna(east, north, np.exp(-2j * psi))[0]
        assert pattern == pytest.approx(
            complex(*lal.ComputeDetAMResponse(theirs.response, ra, dec, psi, sidereal)), abs=2e-6
        )
        assert ours.delay(direction)[0] == pytest.approx(
            lal.TimeDelayFromEarthCenter(theirs.location, ra, dec, gps), abs=1e-8
        )
