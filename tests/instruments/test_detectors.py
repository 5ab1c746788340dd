import numpy as np
import pytest

from tfpercival.instruments.detectors import DETECTORS, local_axes, sidereal_time


@pytest.mark.parametrize("name", DETECTORS)
def test_antenna_patterns_delays_and_sidereal_time_match_lal(name):
    lal = pytest.importorskip("lal")
    theirs = lal.cached_detector_by_prefix[name]
    ours = DETECTORS[name]
    for gps, ra, sine, psi in np.random.default_rng(0).uniform(
        [8e8, 0, -1, 0], [1.45e9, 6.28, 1, 3.14], (25, 4)
    ):
        sidereal = lal.GreenwichMeanSiderealTime(gps)
        dec = np.arcsin(sine)
        assert abs(np.exp(1j * sidereal_time(gps)) - np.exp(1j * sidereal)) < 1e-7
        east, north, direction = local_axes(np.array([ra - sidereal_time(gps)]), np.array([dec]))
        pattern = ours.antenna(east, north, np.exp(-2j * psi))[0]
        assert pattern == pytest.approx(
            complex(*lal.ComputeDetAMResponse(theirs.response, ra, dec, psi, sidereal)), abs=2e-6
        )
        assert ours.delay(direction)[0] == pytest.approx(
            lal.TimeDelayFromEarthCenter(theirs.location, ra, dec, gps), abs=1e-8
        )
