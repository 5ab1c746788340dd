import numpy as np
import pytest


def test_brute_force(model, case):
    series, exact = case
    grid = model.brute_force(series)
    assert grid.log_bayes_factor == pytest.approx(exact["log_bayes_factor"], abs=0.01)
    np.testing.assert_allclose(grid.mean(), exact["mean"], rtol=2e-5)
    np.testing.assert_allclose(grid.covariance(), exact["covariance"], rtol=0.02)
