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
from tfpercival.instruments.detectors import local_axes
from tfpercival.instruments.responses import Geometry
from tfpercival.problems.ground.adapted_sky import Candidates
from tfpercival.problems.ground.aligned_pool import AlignedGuide, aligned_pool
from tfpercival.problems.ground.conditioning import condition, stack_segments
from tfpercival.problems.ground.distance import DistanceIntegral
from tfpercival.problems.ground.extrinsic import draw_pool
from tfpercival.problems.ground.overlaps import Overlaps


def guide_of(ligo, inject, names, distance):
    source = SOURCE | {"luminosity_distance": distance}
    segments = [condition(inject(name, source), TIME, psd, BAND, 8.0) for name in names]
    network = network_of(*names)
    arrivals = network.arrivals(network.geometry(one_source(source)))
    overlaps = Overlaps(ligo.roman, BAND, stack_segments(segments), one_source(source), arrivals)
    snr = np.linalg.norm(abs(overlaps.series).max(-1) / np.sqrt(overlaps.norms))
    distances = ligo.prior.marginals["luminosity_distance"]
    integral = DistanceIntegral(distances, snr, np.sqrt(overlaps.norms.sum()))
    return AlignedGuide(overlaps, network, integral)


def log_integral(pool, log_likelihood):
    terms = pool.log_weights - logsumexp(pool.log_weights) + pool.log_factors + log_likelihood
    return logsumexp(terms[abs(pool.geometry.time) <= 0.1])


@pytest.mark.parametrize("names", [["V1"], ["H1", "L1"], ["H1", "L1", "V1"]])
def test_extrinsic_pool_matches_plain_monte_carlo_over_the_prior(ligo, inject, names):
    guide = guide_of(ligo, inject, names, distance=4500.0)
    overlaps = guide.overlaps
    random = np.random.default_rng(0)

    def log_likelihood(responses, times):
        cells = np.rint(times.clip(-0.15, 0.15) * 8192).astype(int) + overlaps.series.shape[1] // 2
        return guide.integral(
            np.sum(responses.conj() * np.take_along_axis(overlaps.series, cells, 1), 0),
            overlaps.norms @ abs(responses) ** 2,
        )

    a, b, c, d, e = random.uniform(-1, 1, (5, 1_000_000))
    geometry = Geometry(np.pi * a, np.arcsin(b), np.pi * c, np.arccos(d), 0.1 * e)
    plain = log_likelihood(*guide.instrument.arrivals(geometry))
    pool = aligned_pool(guide, 20000, None, random)
    assert log_integral(pool, log_likelihood(*pool.arrivals)) == pytest.approx(
        logsumexp(plain) - np.log(len(plain)), abs=0.1
    )


def test_mixtures_fill_the_pool_of_a_loud_signal_and_keep_its_integral(ligo, inject):
    guide = guide_of(ligo, inject, ["H1", "L1"], distance=150.0)
    random = np.random.default_rng(0)
    timed = draw_pool(guide, guide.instrument, np.inf, 40, None, random)
    pool = aligned_pool(guide, 10000, None, random)
    assert timed.effective_size < 2000 and pool.effective_size > 10000
    found, expected = (log_integral(p, guide.fit(p.geometry).log_likelihood) for p in (pool, timed))
    assert found == pytest.approx(expected, abs=4 / np.sqrt(timed.effective_size))


def test_a_loud_signal_keeps_candidates_on_both_sides_of_the_detectors_plane(ligo, inject):
    """Arrival times cannot tell the two sides apart, and the first few draws must not decide."""
    guide = guide_of(ligo, inject, ["H1", "L1", "V1"], distance=100.0)
    first, second, third = (detector.position for detector in guide.instrument.detectors)
    normal = np.cross(second - first, third - first)
    true_side = np.sign(normal @ guide.instrument.direction(SOURCE["ra"], SOURCE["dec"]))
    for seed in range(4):
        random = np.random.default_rng(seed)
        pool = draw_pool(guide, guide.instrument, np.inf, 1, None, random)
        kept = Candidates.from_pool(pool, random).geometry
        sides = np.sign(normal @ local_axes(kept.longitude, kept.dec).up)
        assert pool.effective_size < 10 and np.sum(sides == true_side) > 100
