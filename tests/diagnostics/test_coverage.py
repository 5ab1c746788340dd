import numpy as np
import pytest
import scipy.stats

import tfpercival as tp
from tfpercival.diagnostics.coverage import rank_truths


class Normal:
    """A batch of unit-normal posteriors, with a fault."""

    def __init__(self, shift, scale):
        self.distribution = scipy.stats.norm(np.full((1000, 2), shift), scale)

    def sample(self, n, seed):
        return self.distribution.rvs((n, 1000, 2), random_state=seed)

    def log_prob(self, theta):
        return self.distribution.logpdf(theta).sum(-1)


@pytest.mark.parametrize(
    ("shift", "scale", "passes"),
    [(0, 1, True), (0, 0.8, False), (0, 1.25, False), (0.25, 1, False)],
)
def test_check_catches_narrow_wide_and_shifted_posteriors(shift, scale, passes):
    truth = np.random.default_rng(0).normal(size=(1000, 2))
    assert tp.Calibration(rank_truths(Normal(shift, scale), ("a", "b"), truth, 1)).passed is passes


@pytest.mark.parametrize(("efficiency", "codes"), [(0.002, ["inaccurate"]), (0.5, []), (None, [])])
def test_a_poor_efficiency_fails_without_a_kl(efficiency, codes):
    assert tp.Calibration({"a": np.linspace(0, 1, 100)}, efficiency).warning_codes == codes
