import numpy as np
import pytest
import scipy.stats
import tensorflow as tf
import tensorflow_probability as tfp

import tfpercival as tp
from tfpercival.api.priors import SHIPPED_PRIORS
from tfpercival.networks.assembly import assemble, choose_design
from tfpercival.networks.heads.truncated import (
    truncated_log_prob,
    truncated_moments,
    truncated_transport,
)
from tfpercival.priors.cube import UnitCube

PRIOR = tp.Prior(a=(0, 2), b=(-3, 1))
GRID = (np.indices((256, 256)).reshape(2, -1).T + 0.5) / 256
HEADS = [
    tp.Mixture(components=3),
    tp.Mixture(components=3, family="gaussian"),
    tp.Histogram(bins=8),
]


def untrained(head, loss="log", spread=0.1):
    """A network with random weights, and its state for one observation."""
    design = choose_design(
        PRIOR, ("a", "b"), tp.Perceptron(width=16, depth=1), head, tp.Training(loss=loss), False
    )
    theta = PRIOR.sample(100, 0)
    estimator = assemble(
        design,
        UnitCube(PRIOR, ("a", "b"), binary=False),
        None,
        (theta, {"a": theta[:, 0], "b": theta[:, 1]}),
        0,
    )
    random = np.random.default_rng(1)
    for weight in estimator.trainable_variables:
        weight.assign_add(
            np.float32(random.normal(0, spread / np.sqrt(1 + weight.shape[0] / 16), weight.shape))
        )
    return estimator, estimator(tf.constant(theta[:1])), theta


@pytest.mark.parametrize("head", HEADS)
def test_log_prob_is_the_normalised_density_of_the_samples(head):
    estimator, state, _ = untrained(head)
    theta = GRID * [2, 4] + [0, -3]
    mass = np.exp(estimator.log_prob(state, tf.constant(theta[:, None])))[:, 0] * 8 / len(GRID)
    assert mass.sum() == pytest.approx(1, abs=2e-3)
    draws = estimator.transport(state, tf.constant(np.random.default_rng(0).random((40000, 1, 3))))[
        :, 0
    ].numpy()
    counts = np.histogram2d(*draws.T, 4, [(0, 2), (-3, 1)])[0].ravel()
    expected = mass.reshape(4, 64, 4, 64).sum((1, 3)).ravel()
    assert scipy.stats.chisquare(counts, expected / expected.sum() * len(draws)).pvalue > 0.001
    mean, covariance = estimator.moments(state)
    np.testing.assert_allclose(mean[0], mass @ theta, atol=0.01)
    np.testing.assert_allclose(covariance[0], np.cov(theta.T, aweights=mass), atol=0.01)
    assert estimator.log_prob(state, tf.constant([[[2.01, 0.0]]], tf.float64)) == -np.inf


def test_loss_is_the_log_prob_of_a_tfp_mixture():
    estimator, state, theta = untrained(HEADS[0])
    mixture = estimator.head.distribution(state)
    assert isinstance(mixture.mixture_distribution, tfp.distributions.Categorical)
    assert mixture.tensor_distribution.name == "MixtureSameFamily"
    x = np.float32((theta[:1] - [0, -3]) / [2, 4])
    np.testing.assert_allclose(
        estimator.losses_of(tf.constant(theta[:1]), tf.constant(theta[:1]), True),
        -mixture.log_prob(x[None])[0],
        rtol=1e-5,
    )


@pytest.mark.parametrize(("head", "reach"), [(HEADS[1], 3), (HEADS[2], 0)])
def test_squared_loss_matches_numerical_integration(head, reach):
    estimator, state, theta = untrained(head, "squared", 0.05)

    def density(x):
        return np.exp(estimator.head.log_prob(state, np.float32(x)[:, None], training=True))

    integral = np.mean(density(GRID * (1 + 2 * reach) - reach) ** 2) * (1 + 2 * reach) ** 2
    expected = integral - 2 * density((theta[:1] - [0, -3]) / [2, 4])[0]
    np.testing.assert_allclose(
        estimator.losses_of(tf.constant(theta[:1]), tf.constant(theta[:1]), True),
        expected,
        atol=2e-3,
    )


@pytest.mark.parametrize(
    ("mean", "scale"), [(0.5, 0.1), (-0.06, 0.01), (1.3, 0.05), (0.9, 3.0), (0.3, 1e-4)]
)
def test_truncated_normal_matches_scipy(mean, scale):
    exact = scipy.stats.truncnorm(-mean / scale, (1 - mean) / scale, mean, scale)
    arguments = tf.constant(mean), tf.constant(scale)
    draws = truncated_transport(tf.constant((np.arange(2000) + 0.5) / 2000), *arguments)
    assert scipy.stats.kstest(draws, exact.cdf).statistic < 2e-3
    np.testing.assert_allclose(
        truncated_moments(*arguments), (exact.mean(), exact.std()), rtol=1e-3
    )
    np.testing.assert_allclose(
        truncated_log_prob(draws, *arguments), exact.logpdf(draws), atol=5e-3
    )


def test_fit_chooses_by_itself():
    weak, loud = (
        choose_design(*SHIPPED_PRIORS[name], None, None, None, True)
        for name in ("lisa-weak", "lisa-wide")
    )
    assert weak.pooled and isinstance(weak.head, tp.Histogram)
    assert loud.smooth and loud.head.family == "chain"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"head": tp.Histogram()}, "one or two parameters"),
        (
            {"head": tp.Mixture(family="chain"), "training": tp.Training(loss="squared")},
            "squared loss",
        ),
        ({"front_end": "mlp"}, "front_end must be"),
        ({"preset": "best"}, "only preset"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings(options, cause):
    with pytest.raises(tp.InputError, match=cause):
        tp.fit(prior="lisa-spinning", **options)
