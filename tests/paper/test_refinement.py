import numpy as np
import pytest

import tfpercival as tp
from tests.paper.matching import assert_matches
from tfpercival.paper.trust import trusted
from tfpercival.sampling.importance import NetworkProposal
from tfpercival.sampling.sampler import Sampler, Schedule, final_draws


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


def refine(likelihood, posterior, goal, random):
    explore = trusted(likelihood, NetworkProposal(posterior, likelihood.cube), random)
    return final_draws(explore, likelihood, goal, [], random)


def test_a_proposal_in_the_wrong_place_is_replaced_by_tempering(model, case, lisa_strain):
    series, exact = case
    likelihood = model.problem.template_likelihood(series)
    wrong = model.posterior(lisa_strain((4.2e5, 0.21, 0, 0)))
    random = np.random.default_rng(0)
    found = refine(likelihood, wrong, 3000, random)
    assert found.method == "tempering"
    assert abs(found.log_bayes_factor - exact["log_bayes_factor"]) < 4 * found.error < 0.4
    assert_matches(likelihood.samples(found.draws, random), exact, 0.1)


def test_a_missed_mode_is_found_although_the_weights_look_perfect(model):
    first, second = 11 * model.roman([[2.8e5, 0.21], [4.1e5, 0.24]]).numpy().astype(float)
    likelihood = model.problem.template_likelihood(first + second)
    random = np.random.default_rng(0)
    found = refine(likelihood, model.posterior(first), 2000, random)
    samples = likelihood.samples(found.draws, random)
    exact = model.brute_force(first + second)
    assert found.method == "tempering"
    assert found.log_bayes_factor == pytest.approx(exact.log_bayes_factor, abs=0.2)
    assert np.mean(samples["chirp_mass"] > 3.5e5) == pytest.approx(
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


def test_adaptation_recovers_from_a_proposal_that_is_too_narrow(model, case, lisa_strain):
    series, exact = case
    likelihood = model.problem.template_likelihood(series)
    random = np.random.default_rng(0)
    shifted = model.posterior(lisa_strain((3.12e5, 0.2262, 0, 0), snr=16, noise=0))
    network = NetworkProposal(shifted, likelihood.cube)
    schedule = Schedule(first=1000, fewest=200, growth=0.3, most_per_sample=100)
    found = Sampler(likelihood, network, schedule, random).extend_to(1500)
    assert found.method == "adaptive importance sampling" and found.efficiency < 0.3
    assert found.effective_size > 1500
    assert found.log_bayes_factor == pytest.approx(exact["log_bayes_factor"], abs=0.06)
