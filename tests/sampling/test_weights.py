import numpy as np
import pytest
import scipy.stats

from tfpercival.sampling.weights import capped, effective_size, outliers, pareto_shape, truncated


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_shape(shape):
    assert pareto_shape(
        np.log(scipy.stats.genpareto(shape).rvs(40000, random_state=0))
    ) == pytest.approx(shape, abs=0.15)


def test_a_cap_lowers_only_the_outliers():
    log_weights = np.r_[20.0, 15.0, np.random.default_rng(0).uniform(-1, 0, 500)]
    assert outliers(log_weights, 5).tolist() == [0, 1]
    lowered = capped(log_weights, 200)
    assert effective_size(lowered) >= 200
    np.testing.assert_array_equal(lowered[2:], log_weights[2:])


def test_truncation_cuts_a_lucky_draw_and_no_other():
    weights = np.r_[400.0, np.random.default_rng(0).exponential(size=20000)]
    size = effective_size(np.log(weights))
    cut = np.exp(truncated(np.log(weights), size))
    np.testing.assert_allclose(cut[1:], weights[1:])
    assert cut[0] / weights.sum() == pytest.approx(1 / (4 * np.sqrt(size)))
    assert 1 - cut.sum() / weights.sum() < 1 / np.sqrt(size)


def test_draws_that_share_a_label_count_as_one():
    assert effective_size(np.zeros(6)) == pytest.approx(6)
    assert effective_size(np.zeros(6), np.array([7, 7, 7, 2, 2, 9])) == pytest.approx(36 / 14)
