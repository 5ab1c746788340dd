import numpy as np
import scipy.stats

from tfpercival.sampling.student_mixture import StudentMixture

MIXTURE = StudentMixture(
    turns=np.array([0.0, 0.4]),
    shares=np.array([0.3, 0.7]),
    centres=np.array([[-0.5, 0.6], [0.4, -0.5]]),
    roots=np.array([[[0.4, 0], [0.2, 0.15]], [[0.3, 0], [-0.1, 0.2]]]),
)


def test_conditional_draws_follow_the_joint_density_along_a_line():
    line = (np.arange(4000) + 0.5) / 4000
    density = np.exp(MIXTURE.log_prob(np.c_[np.full(len(line), 0.5), line]))
    leading = np.full((len(line), 1), 0.5)
    given = np.exp(MIXTURE.log_prob_given(leading, line[:, None]))
    np.testing.assert_allclose(given, density / density.mean(), rtol=1e-3)
    draws = MIXTURE.sample_given(leading, np.random.default_rng(0))[:, 0]
    levels = np.interp(draws, line, np.cumsum(density) / density.sum())
    assert scipy.stats.kstest(levels, "uniform").pvalue > 0.01


def test_a_copy_covers_a_draws_surroundings():
    stray = np.array([[0.99, 0.35]])
    patched = MIXTURE.with_copies_at(stray)
    assert patched.log_prob(stray + 1e-3) > MIXTURE.log_prob(stray + 1e-3) + 5
