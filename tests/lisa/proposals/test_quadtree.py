import numpy as np
import pytest
import scipy.integrate

from tfpercival.lisa.proposals.whole_sky import Quadtree
from tfpercival.sampling.weights import effective_size

CENTRE = np.array([0.3, 0.62])


def log_cusp(x):
    radius = np.linalg.norm(x - CENTRE, axis=-1)
    return -0.75 * np.log(radius**2 + 1e-8) - (radius / 0.08) ** 2


def test_it_follows_a_cusp_and_gives_its_integral():
    random = np.random.default_rng(0)
    tree = Quadtree.of(log_cusp, random)
    x, log_density = tree.sample(20_000, random)
    np.testing.assert_array_equal(tree.log_prob(x), log_density)
    log_weights = log_cusp(x) - log_density
    assert effective_size(log_weights) > 0.7 * len(x)
    integral, _ = scipy.integrate.quad(
        lambda r: 2 * np.pi * r * np.exp(log_cusp(CENTRE + np.array([r, 0]))), 0, 0.3, points=[1e-3]
    )
    assert np.exp(log_weights).mean() == pytest.approx(integral, rel=0.02)


def test_a_cusp_at_the_edge_of_an_empty_region_is_seldom_missed():
    """Most of the first cell that holds it is empty."""

    def log_function(x):
        return np.where(x[:, 1] > CENTRE[1] + 0.003, log_cusp(x - [0, 0.004]), -50)

    trees = [Quadtree.of(log_function, np.random.default_rng(seed)) for seed in range(30)]
    places = CENTRE + np.array([[0, 0.004], [0, 0.03]])
    at_cusp, beside = np.transpose([tree.log_prob(places) for tree in trees])
    assert np.mean(at_cusp > beside + 4) > 0.8
