import numpy as np
import pytest
from scipy.special import logsumexp

from tests.problems.ground.injections import (
    BAND,
    SOURCE,
    TIME,
    network_of,
    one_source,
    psd,
)
from tfpercival.instruments.responses import Geometry
from tfpercival.problems.ground.conditioning import condition, stack_segments
from tfpercival.problems.ground.distance import DistanceIntegral
from tfpercival.problems.ground.extrinsic import AlignedGuide, draw_pool
from tfpercival.problems.ground.overlaps import Overlaps


@pytest.mark.parametrize("names", [["V1"], ["H1", "L1"], ["H1", "L1", "V1"]])
def test_extrinsic_pool_matches_plain_monte_carlo_over_the_prior(ligo, inject, names):
    source = SOURCE | {"luminosity_distance": 4500.0}
    random = np.random.default_rng(0)
    segments = [condition(inject(name, source), TIME, psd, BAND, 8.0) for name in names]
    network = network_of(*names)
    overlaps = Overlaps(ligo.roman, BAND, stack_segments(segments), one_source(source))
    integral = DistanceIntegral(
        ligo.prior.marginals["luminosity_distance"], 8, np.sqrt(overlaps.norms.sum())
    )

    def log_likelihood(responses, times):
        cells = np.rint(times.clip(-0.15, 0.15) * 8192).astype(int) + overlaps.series.shape[1] // 2
        return integral(
            np.sum(responses.conj() * np.take_along_axis(overlaps.series, cells, 1), 0),
            overlaps.norms @ abs(responses) ** 2,
        )

    a, b, c, d, e = random.uniform(-1, 1, (5, 1_000_000))
    geometry = Geometry(np.pi * a, np.arcsin(b), np.pi * c, np.arccos(d), 0.1 * e)
    plain = log_likelihood(*network.arrivals(geometry))
    pool = draw_pool(AlignedGuide(overlaps, network, integral), network, 20000, random)
    terms = (
        pool.log_weights
        - logsumexp(pool.log_weights)
        + pool.log_factors
        + log_likelihood(*pool.arrivals)
    )
    assert logsumexp(terms[abs(pool.geometry.time) <= 0.1]) == pytest.approx(
        logsumexp(plain) - np.log(len(plain)), abs=0.1
    )
