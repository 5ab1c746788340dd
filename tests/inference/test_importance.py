from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats

from tfpercival.core.sampling import Draws
from tfpercival.inference.importance import ImportanceSampler, KernelProposal, UniformProposal

WIDTH = 0.05


def gaussian_at_the_edge(x, random):
    """Half of its mass lies in the unit square, so its evidence is 1/2."""
    log_likelihood = scipy.stats.norm([0.0, 0.5], WIDTH).logpdf(x).sum(-1)
    return Draws(x, log_likelihood, np.zeros(len(x)), {"height": x[:, 1]})


def test_any_mixture_of_proposals_gives_the_evidence():
    likelihood = SimpleNamespace(size=2, evaluate=gaussian_at_the_edge)
    kernels = KernelProposal(np.array([[0.01, 0.5]]), np.eye(2)[None] / WIDTH**2)
    sampler = ImportanceSampler(likelihood, np.random.default_rng(0))
    sampler.draw(UniformProposal(2), 4000)
    plain = sampler.estimate()
    sampler.draw(kernels, 3000)
    sampler.draw(UniformProposal(2), 1000)
    mixed = sampler.estimate()
    assert len(mixed.draws) < sampler.count == 8000
    assert mixed.effective_size > 10 * plain.effective_size
    for estimate in (plain, mixed):
        assert estimate.log_bayes_factor == pytest.approx(np.log(0.5), abs=3 * estimate.error)
    np.testing.assert_array_equal(mixed.draws.latent["height"], mixed.draws.x[:, 1])
