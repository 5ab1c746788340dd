import numpy as np
import pytest
from scipy.special import i0e, logsumexp

import tfpercival as tp
from tfpercival.ground.likelihood.distance import DistanceIntegral


def test_distance_integral_matches_quadrature():
    prior = tp.ground_prior().marginals["luminosity_distance"]
    distance = np.geomspace(10, 15000, 200001)
    for overlap, size in ((2.0, 3e3), (9.0, 2e4), (30.0, 5e3)):
        rho = size / distance
        exact = logsumexp(
            prior.log_prob(distance)
            + np.log(np.gradient(distance) * i0e(rho * overlap))
            + rho * overlap
            - rho**2 / 2
        )
        assert DistanceIntegral(prior, overlap, 1e4)(
            np.array([1j * overlap * size]), np.array([size**2])
        )[0] == pytest.approx(exact, abs=0.01)
