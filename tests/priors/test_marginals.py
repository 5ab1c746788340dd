import numpy as np
import pytest
import scipy.stats
import tensorflow as tf
import tensorflow_probability as tfp

import tfpercival as tp
from tfpercival.training.streams import draw_parameters

tfd = tfp.distributions


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (tfd.Normal(3e5, 1e4), scipy.stats.norm(3e5, 1e4)),
        (tfd.Beta(2.0, 5.0), scipy.stats.beta(2, 5)),
        (tfd.LogNormal(12.0, 0.1), scipy.stats.lognorm(0.1, scale=np.exp(12))),
        (tfd.TruncatedNormal(0.0, 0.3, -1.0, 0.6), scipy.stats.truncnorm(-1 / 0.3, 2, scale=0.3)),
    ],
)
def test_tfp_distributions(ours, theirs):
    prior = tp.Prior(x=ours)
    points = theirs.ppf(np.linspace(0.05, 0.95, 9))
    np.testing.assert_allclose(prior.log_prob(points[:, None]), theirs.logpdf(points), atol=0.02)
    on_device = draw_parameters(prior, tf.constant([1, 2], tf.int64), 20000)["x"]
    assert scipy.stats.kstest(on_device, theirs.cdf).pvalue > 0.001


def test_float32_bounds_stay_as_written():
    assert tp.Prior(symmetric_mass_ratio=tfd.Uniform(0.2, 0.25)).bounds("symmetric_mass_ratio") == (
        0.2,
        0.25,
    )
