import numpy as np
import pytest

from tfpercival.lisa.proposals.intrinsic import Straightening


def test_a_thin_curved_valley_becomes_round():
    first, second = np.random.default_rng(0).standard_normal((2, 5000))
    x = np.c_[3 * first, np.sin(first / 2) + first**2 / 10 + 0.05 * second]
    straightening = Straightening.of(x)
    scores = straightening.scores(x)
    assert np.corrcoef(scores[:, 1], second)[0, 1] > 0.97
    np.testing.assert_allclose(straightening.points(scores), x, atol=1e-12)
    assert straightening.log_jacobian == pytest.approx(-np.log(3 * 0.05), abs=0.05)
