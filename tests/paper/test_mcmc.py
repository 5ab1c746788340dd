import pytest

from tests.paper.matching import assert_matches


@pytest.mark.parametrize(
    ("method", "steps"), [("network", 100), ("hmc", 120), ("random-walk", 600)]
)
def test_mcmc(model, case, method, steps):
    chains = model.mcmc(case[0], method=method, steps=steps, seed=0)
    assert chains.r_hat < 1.05 and chains.effective_sample_size > 1000
    assert_matches(chains.samples, case[1], 0.1)
