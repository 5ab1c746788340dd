import numpy as np
import pytest
import scipy.stats
import tensorflow as tf
import tensorflow_probability as tfp

import tfpercival as tp
from tfpercival.core.arrays import Examples
from tfpercival.networks.assembly import build_learned
from tfpercival.networks.estimator import Estimator
from tfpercival.priors.cube import UnitCube
from tfpercival.training.design import LEARNED_DEFAULTS, Design

PRIOR = tp.Prior(a=(0, 2), b=(-3, 1))
GRID = (np.indices((256, 256)).reshape(2, -1).T + 0.5) / 256
HEADS = [
    tp.Mixture(components=3),
    tp.Mixture(components=3, family="gaussian"),
    tp.Histogram(bins=8),
]


def untrained(head, loss="log", spread=0.1):
    """A network with random weights, and its state for one observation."""
    design = Design(tp.Perceptron(width=16, depth=1), head, tp.Training(loss=loss))
    design = design.filled(2, LEARNED_DEFAULTS)
    theta = PRIOR.sample(100, 0)
    pilot = Examples(theta, {"a": theta[:, 0], "b": theta[:, 1]})
    cube = UnitCube(PRIOR, ("a", "b"), binary=False)
    parts = build_learned(design.front_end, design.head, cube, pilot, np.random.default_rng([0, 3]))
    estimator = Estimator(*parts, cube, loss).make_weights(pilot)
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
        return np.exp(
            estimator.head.distribution(state, for_loss=True).log_prob(np.float32(x)[:, None])
        )

    integral = np.mean(density(GRID * (1 + 2 * reach) - reach) ** 2) * (1 + 2 * reach) ** 2
    expected = integral - 2 * density((theta[:1] - [0, -3]) / [2, 4])[0]
    np.testing.assert_allclose(
        estimator.losses_of(tf.constant(theta[:1]), tf.constant(theta[:1]), True),
        expected,
        atol=2e-3,
    )


def test_histogram_is_a_tfp_distribution_whose_samples_follow_its_bins():
    estimator, state, _ = untrained(tp.Histogram(bins=8), spread=0.5)
    histogram = estimator.head.distribution(state)
    assert isinstance(histogram, tfp.distributions.Distribution)
    assert (histogram.batch_shape, histogram.event_shape) == ([1], [2])
    counts = np.histogram2d(*histogram.sample(40000, seed=(0, 0))[:, 0].numpy().T, 8, [(0, 1)] * 2)[
        0
    ]
    masses = np.exp(np.array(state[0], float))
    assert scipy.stats.chisquare(counts.ravel(), 40000 * masses / masses.sum()).pvalue > 0.001
