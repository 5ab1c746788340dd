import numpy as np
import pytest

from tfpercival.core.spherical_harmonics import DOMINANT_MODE
from tfpercival.instruments.tdi import Constellation, Extrinsic, rigid_orbits
from tfpercival.lisa.frame import Frame, isotropic, sky_images
from tfpercival.lisa.proposals.charts import CHARTS, Charts

FRAME = Frame.at(rigid_orbits, 8e6, 8e6)
BEST = Extrinsic._make(np.array([20.0, 1.0, 0.4, 1.2, 0.3, 0.5, 9.0]))


def response(frequency, positions):
    return Constellation([DOMINANT_MODE], np.array([[frequency]]), positions, 1)


def in_measure(sources):
    """The coordinates in which `Located` states densities."""
    turned = sources._replace(latitude=np.sin(sources.latitude), theta_jn=np.cos(sources.theta_jn))
    return np.array(turned)


@pytest.mark.parametrize("chart", CHARTS)
def test_a_chart_is_invertible_and_has_the_jacobian_that_it_states(chart):
    charts = Charts(response(2e-3, FRAME.positions(np.zeros((1, 1)))), BEST, snr=20)
    cube = np.random.default_rng(0).uniform(0.1, 0.9, (30, 7))
    located = charts.locate(charts.sources(chart, cube))[chart]
    np.testing.assert_allclose(located.cube, cube, atol=1e-7)
    slopes = [
        in_measure(charts.sources(chart, cube + step))
        - in_measure(charts.sources(chart, cube - step))
        for step in 1e-6 * np.eye(7)
    ]
    log_volumes = np.linalg.slogdet(np.transpose(slopes) / 2e-6).logabsdet
    np.testing.assert_allclose(located.log_jacobian, -log_volumes, atol=1e-3)


def test_a_source_gives_the_same_signal_in_lisas_frame_as_in_the_ecliptics():
    own = isotropic((20,), np.random.default_rng(1))
    ecliptic = FRAME.to_ecliptic(own)
    np.testing.assert_allclose(FRAME.from_ecliptic(ecliptic), own, atol=1e-7)
    here = response(5e-3, FRAME.positions(np.full((1, 1), -1e5))).transfer(own)
    there = response(5e-3, rigid_orbits(np.full((1, 1), FRAME.time - 1e5)))
    expected = there.transfer(ecliptic._replace(time=ecliptic.time - FRAME.time))
    np.testing.assert_allclose(here, expected, atol=1e-9)


def test_a_small_lisa_at_rest_cannot_tell_the_eight_images_apart():
    images = sky_images(Extrinsic._make(np.array(BEST)[:, None]))
    seen = response(1e-6, FRAME.positions(np.zeros((1, 1)))).transfer(images)[0, :, :2, 0, 0]
    np.testing.assert_allclose(seen, np.tile(seen[0], (8, 1)), rtol=1e-3)
