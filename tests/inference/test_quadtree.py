import numpy as np
import pytest
import scipy.integrate

from tfpercival.inference.quadtree import Quadtree
from tfpercival.inference.weights import effective_size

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
