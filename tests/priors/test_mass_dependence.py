import numpy as np
import pytest
import scipy.stats

import tfpercival as tp

COMPONENTS = tp.Prior(mass_1=(2, 10), mass_2=(1, 6), chi_1=(-1, 1))
CONSTRAINED = tp.Prior(
    chirp_mass=(25, 100),
    mass_ratio=(0.05, 1),
    mass_1=tp.Constraint(5, 100),
    mass_2=tp.Constraint(20, 100),
)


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
