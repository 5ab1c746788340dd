import numpy as np
import pytest
import scipy.optimize
import tensorflow as tf

from tfpercival.networks.front_ends.gauss_newton import Linearisation, climb, step

SNR = 200.0


def curved(x):
    return np.array([x[0] + x[1] ** 2, np.sin(x[1]), x[0] * x[1]])


def fit_of(target):
    def linearise(x):
        a, b = tf.unstack(x)
        value = tf.stack([a + b**2, tf.sin(b), a * b])
        jacobian = tf.stack(
            [tf.stack(row) for row in ([1 + 0 * a, 2 * b], [0 * a, tf.cos(b)], [b, a])]
        )
        return Linearisation(value, jacobian, np.float32(target)[:, None], tf.constant([SNR]))

    return linearise


@pytest.mark.parametrize("steps", [3, 12])
@pytest.mark.parametrize("truth", [(0.3, 0.7), (1.1, 0.4)])
def test_climb_ends_at_scipys_bounded_least_squares(truth, steps):
    target = curved(np.array(truth))
    exact = scipy.optimize.least_squares(
        lambda x: np.r_[SNR * (curved(x) - target), 12**0.5 * (x - 0.5)], [0.5, 0.5], bounds=(0, 1)
    )
    x = climb(fit_of(target), tf.constant([[0.5], [0.5]]), [10.0] * steps)
    np.testing.assert_allclose(x[:, 0], exact.x, atol=2e-3)
    fit = step(x, fit_of(target)(x))
    covariance = np.linalg.inv(exact.jac.T @ exact.jac)
    np.testing.assert_allclose(fit.covariance[..., 0], covariance, rtol=0.02)
    assert float(fit.log_volume[0]) == pytest.approx(np.linalg.slogdet(covariance)[1] / 2, abs=0.01)
