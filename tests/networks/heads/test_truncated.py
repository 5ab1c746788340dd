import numpy as np
import pytest
import scipy.stats
import tensorflow as tf

from tfpercival.networks.heads.truncated import TruncatedNormal


@pytest.mark.parametrize(
    ("mean", "scale"), [(0.5, 0.1), (-0.06, 0.01), (1.3, 0.05), (0.9, 3.0), (0.3, 1e-4)]
)
def test_truncated_normal_matches_scipy(mean, scale):
    exact = scipy.stats.truncnorm(-mean / scale, (1 - mean) / scale, mean, scale)
    ours = TruncatedNormal(tf.constant(mean), tf.constant(scale))
    draws = ours.transport(tf.constant((np.arange(2000) + 0.5) / 2000))
    assert scipy.stats.kstest(draws, exact.cdf).statistic < 2e-3
    np.testing.assert_allclose(ours.moments(), (exact.mean(), exact.std()), rtol=1e-3)
    np.testing.assert_allclose(ours.log_prob(draws), exact.logpdf(draws), atol=5e-3)
