import numpy as np
import pytest


def assert_matches(samples, exact, tolerance=0.06):
    draws = np.c_[samples["chirp_mass"].ravel(), samples["symmetric_mass_ratio"].ravel()]
    sigma = np.sqrt(np.diag(exact["covariance"]))
    assert np.all(abs(draws.mean(0) - exact["mean"]) < tolerance * sigma)
    np.testing.assert_allclose(draws.std(0), sigma, rtol=tolerance)
    assert samples["snr"].mean() == pytest.approx(exact["snr"], abs=tolerance)
