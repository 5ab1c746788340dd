from types import SimpleNamespace

import numpy as np

from tfpercival.sampling.protocols import Draws
from tfpercival.sampling.sampler import convergence_warnings
from tfpercival.sampling.tempering import temper


def test_tempering_admits_when_it_cannot_converge():
    def needles(x, random):
        log_likelihood = 30 * np.prod(np.sin(1e5 * x) ** 200, -1) + 40 * x[:, 0]
        return Draws(x, log_likelihood, np.where(abs(x - 0.5).max(-1) <= 0.5, 0, -np.inf), {})

    likelihood = SimpleNamespace(size=3, evaluate=needles)
    estimate = temper(likelihood, 5000, np.random.default_rng(0), particles=30)
    assert "did not converge" in convergence_warnings(estimate, 5000)[0]
