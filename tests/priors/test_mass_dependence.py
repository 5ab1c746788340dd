import numpy as np
import pytest
import scipy.stats

from tests.priors.dependent_masses import COMPONENTS, CONSTRAINED


@pytest.mark.parametrize("prior", [COMPONENTS, CONSTRAINED])
def test_dependent_masses_match_rejection_sampling(prior):
    box = np.random.default_rng(0).uniform(
        *np.transpose([prior.bounds(n) for n in prior.parameters]), (200_000, len(prior.parameters))
    )
    density = np.exp(prior.log_prob(box))
    assert density.mean() * np.prod(np.ptp(box, axis=0)) == pytest.approx(1, abs=0.01)
    draws = prior.sample(20000, 1)
    assert np.isfinite(prior.log_prob(draws)).all()
    for column in range(2):
        assert scipy.stats.ks_2samp(draws[:, column], box[density > 0, column]).pvalue > 0.001
