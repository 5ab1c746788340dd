from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats

from tfpercival.sampling.importance import ImportanceSampler, UniformProposal
from tfpercival.sampling.protocols import Draws
from tfpercival.sampling.student_mixture import fit_mixture

WIDTH = 0.05


def gaussian_at_the_edge(x, random):
    """Half of its mass lies in the unit square, so its evidence is 1/2."""
    log_likelihood = scipy.stats.norm([0.0, 0.5], WIDTH).logpdf(x).sum(-1)
    return Draws(x, log_likelihood, np.zeros(len(x)), {"height": x[:, 1]})


def test_any_mixture_of_proposals_gives_the_evidence():
    likelihood = SimpleNamespace(size=2, evaluate=gaussian_at_the_edge)
    random = np.random.default_rng(0)
    mixture = fit_mixture(abs(random.normal([0, 0.5], WIDTH, (99, 2))), np.zeros(99), (), random)
    sampler = ImportanceSampler(2, random)
    sampler.draw(UniformProposal(2), 4000)
    plain = sampler.estimate(likelihood)
    sampler.draw(mixture, 3000)
    sampler.draw(UniformProposal(2), 1000)
    mixed = sampler.estimate(likelihood)
    assert len(mixed.draws) <= sampler.count == 8000
    assert mixed.effective_size > 10 * plain.effective_size
    for estimate in (plain, mixed):
        assert estimate.log_bayes_factor == pytest.approx(np.log(0.5), abs=3 * estimate.error)
    np.testing.assert_array_equal(mixed.draws.latent["height"], mixed.draws.x[:, 1])
