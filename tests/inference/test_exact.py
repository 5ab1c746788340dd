import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from scipy.special import logsumexp

import tfpercival as tp
from tfpercival.inference.importance import Proposal
from tfpercival.inference.proposals import AdaptiveProposal
from tfpercival.inference.refinement import convergence_warnings, refine
from tfpercival.inference.tempering import temper
from tfpercival.inference.weights import effective_size, pareto_shape
from tfpercival.instruments.noise import whiten
from tfpercival.priors.marginals import Marginal
from tfpercival.problems.channel.likelihood import SnrIntegral
from tfpercival.waveforms.functions import unit_templates


@pytest.fixture(scope="module")
def case(model, lisa_strain):
    """Strain, and its posterior on a grid of true waveforms, with no basis and no ROMAN."""
    series = lisa_strain()
    axes = np.linspace(3.04e5, 3.16e5, 45), np.linspace(0.220, 0.230, 45)
    theta = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    psd = tp.lisa_psd(series.frequencies)
    overlap = (
        unit_templates(tp.taylorf2, np.c_[theta, 0 * theta], series.frequencies, psd)
        @ whiten(series.strain, psd, 2.0**-19).conj()
    ).real
    snr = np.linspace(8.02, 15.98, 200)
    joint = np.outer(overlap, snr) - snr**2 / 2
    weights = np.exp(joint - logsumexp(joint))
    cell = np.prod([axis[1] - axis[0] for axis in axes]) / (2.1e5 * 0.05 * len(snr))
    return series, {
        "log_bayes_factor": logsumexp(joint) + np.log(cell), "mean": weights.sum(1) @ theta,
        "covariance": np.cov(theta.T, aweights=weights.sum(1)), "snr": weights.sum(0) @ snr,
    }  # fmt: skip


def assert_matches(samples, exact, tolerance=0.06):
    draws = np.c_[samples["chirp_mass"].ravel(), samples["symmetric_mass_ratio"].ravel()]
    sigma = np.sqrt(np.diag(exact["covariance"]))
    assert np.all(abs(draws.mean(0) - exact["mean"]) < tolerance * sigma)
    np.testing.assert_allclose(draws.std(0), sigma, rtol=tolerance)
    assert samples["snr"].mean() == pytest.approx(exact["snr"], abs=tolerance)


def test_brute_force(model, case):
    series, exact = case
    grid = model.brute_force(series)
    assert grid.log_bayes_factor == pytest.approx(exact["log_bayes_factor"], abs=0.01)
    np.testing.assert_allclose(grid.mean(), exact["mean"], rtol=2e-5)
    np.testing.assert_allclose(grid.covariance(), exact["covariance"], rtol=0.02)


@pytest.mark.parametrize("waveform", [False, True])
def test_refine(model, case, waveform):
    series, exact = case
    result = model.refine(series, seed=0, waveform=waveform)
    assert (
        abs(result.log_bayes_factor - exact["log_bayes_factor"])
        < 4 * result.log_bayes_factor_error
        < 0.05
    )
    assert result.effective_sample_size >= 5000 and result.efficiency > 0.95 and not result.warnings
    assert_matches(result.samples, exact)


def test_refine_repeats_from_its_recorded_seed(model, case):
    first = model.refine(case[0], effective_sample_size=100)
    again = model.refine(case[0], effective_sample_size=100, seed=first.provenance["seed"])
    np.testing.assert_array_equal(first.samples["snr"], again.samples["snr"])


def test_another_prior(model, case):
    series, exact = case
    narrow = tp.Prior(chirp_mass=(3e5, 3.21e5), symmetric_mass_ratio=(0.2, 0.25), snr=(8, 16))
    assert model.refine(series, seed=0, prior=narrow).log_bayes_factor == pytest.approx(
        exact["log_bayes_factor"] + np.log(10), abs=0.03
    )
    fixed = model.refine(
        series,
        seed=0,
        prior=tp.Prior(chirp_mass=(3e5, 3.2e5), symmetric_mass_ratio=0.225, snr=12),
        effective_sample_size=500,
    )
    assert fixed.method == "tempering" and np.all(fixed.samples["symmetric_mass_ratio"] == 0.225)
    with pytest.raises(tp.InputError, match="reaches beyond"):
        model.refine(
            series, prior=tp.Prior(chirp_mass=(1e5, 4e5), symmetric_mass_ratio=0.22, snr=9)
        )


def test_a_proposal_in_the_wrong_place_is_replaced_by_tempering(model, case, lisa_strain):
    series, exact = case
    wrong = Proposal(model.posterior(lisa_strain((4.2e5, 0.21, 0, 0))), model._likelihood.space)
    found = refine(
        model._likelihood,
        wrong,
        model.project(series.strain, series.frequencies),
        3000,
        np.random.default_rng(0),
    )
    assert found.method == "tempering"
    assert (
        abs(found.log_bayes_factor - exact["log_bayes_factor"])
        < 4 * found.log_bayes_factor_error
        < 0.4
    )
    assert_matches(found.samples, exact, 0.1)


def test_a_missed_mode_is_found_although_the_weights_look_perfect(model):
    first, second = 11 * model.roman([[2.8e5, 0.21], [4.1e5, 0.24]]).numpy().astype(float)
    found = refine(
        model._likelihood,
        Proposal(model.posterior(first), model._likelihood.space),
        first + second,
        2000,
        np.random.default_rng(0),
    )
    exact = model.brute_force(first + second)
    assert found.method == "tempering"
    assert found.log_bayes_factor == pytest.approx(exact.log_bayes_factor, abs=0.2)
    assert np.mean(found.samples["chirp_mass"] > 3.5e5) == pytest.approx(
        np.mean(exact.sample(4000, 0)[:, 0] > 3.5e5), abs=0.07
    )


def test_a_model_of_one_parameter_refines_all(shipped):
    model = shipped("lisa-weak")
    data = model.simulate(1, seed=0)[0][0]
    result = model.refine(data, seed=0)
    assert result.log_bayes_factor == pytest.approx(
        model.brute_force(data).log_bayes_factor, abs=0.05
    )
    assert result.samples["symmetric_mass_ratio"].std() > 0.003


def test_tempering_admits_when_it_cannot_converge():
    def needles(x):
        return np.array(
            [
                30 * np.prod(np.sin(1e5 * x) ** 200, -1) + 40 * x[:, 0],
                np.where(abs(x - 0.5).max(-1) <= 0.5, 0, -np.inf),
            ]
        )

    estimate = temper(needles, 3, 5000, np.random.default_rng(0), particles=30)
    assert (
        "did not converge" in convergence_warnings(estimate.effective_size, estimate.error, 5000)[0]
    )


@pytest.mark.parametrize("overlap", [-3.0, 7.0, 12.0, 25.0])
def test_snr_integral(overlap):
    exact = scipy.integrate.quad(
        lambda snr: 16 / snr**2 * np.exp(snr * overlap - snr**2 / 2), 8, 16, epsabs=0
    )[0]
    ours = SnrIntegral(Marginal.from_density(lambda snr: snr**-2, 8, 16, "PowerLaw"))(
        np.array([overlap])
    )
    assert float(ours[0]) == pytest.approx(np.log(exact), abs=2e-3)


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_shape(shape):
    assert pareto_shape(
        np.log(scipy.stats.genpareto(shape).rvs(40000, random_state=0))
    ) == pytest.approx(shape, abs=0.15)


@pytest.mark.parametrize(
    ("method", "steps"), [("network", 100), ("hmc", 120), ("random-walk", 600)]
)
def test_mcmc(model, case, method, steps):
    chains = model.mcmc(case[0], method=method, steps=steps, seed=0)
    assert chains.r_hat < 1.05 and chains.effective_sample_size > 1000
    assert_matches(chains.samples, case[1], 0.1)


def test_fisher_matrix_is_the_true_waveforms(model):
    theta, steps = np.array([3.1e5, 0.225, 0, 0]), np.diag([1.0, 1e-6, 0, 0])[:2]
    ahead, behind = (
        unit_templates(tp.taylorf2, theta + side * steps, model.frequencies, model.roman.psd)
        for side in (1, -1)
    )
    slopes = 12 * (ahead - behind) / (2 * steps.sum(-1, keepdims=True))
    fisher = model.fisher([3.1e5, 0.225, 12])
    np.testing.assert_allclose(fisher[:2, :2], (slopes @ slopes.conj().T).real, rtol=5e-3)
    assert fisher[2, 2] == pytest.approx(1, abs=1e-4)


def test_adaptation_recovers_from_a_proposal_that_is_too_narrow(model, case, lisa_strain):
    series, exact = case
    likelihood, random = model._likelihood, np.random.default_rng(0)
    data, shifted = (
        model.project(series.strain, series.frequencies),
        lisa_strain((3.12e5, 0.2262, 0, 0), snr=16, noise=0),
    )
    curvature = np.linalg.inv(
        np.cov(Proposal(model.posterior(series), likelihood.space).draw(500, random)[0].T)
    )
    proposal = AdaptiveProposal(
        Proposal(model.posterior(shifted), likelihood.space),
        lambda x: np.array([curvature] * len(x)),
        2,
    )
    proposal.draw_from_network(1000, random)
    for _ in range(6):
        log_weights = likelihood.evaluate(proposal.x, data)[:2].sum(0) - proposal.log_density
        estimate = logsumexp(log_weights) - np.log(proposal.count)
        proposal.draw_near(log_weights, 1000, random)
    assert effective_size(log_weights) > 1500
    assert estimate == pytest.approx(exact["log_bayes_factor"], abs=0.06)
