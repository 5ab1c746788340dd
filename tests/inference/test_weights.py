import numpy as np
import pytest
import scipy.stats

from tfpercival.inference.weights import pareto_shape


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_shape(shape):
    assert pareto_shape(
        np.log(scipy.stats.genpareto(shape).rvs(40000, random_state=0))
    ) == pytest.approx(shape, abs=0.15)
