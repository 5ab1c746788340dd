import numpy as np
import pytest

import tfpercival as tp
from tests.problems.ground import precessing_event
from tests.problems.ground.injections import TIME
from tests.problems.ground.precessing_event import TRUTH


@pytest.fixture(scope="module")
def precessing(shipped):
    return shipped("ligo-precessing")


def test_the_network_holds_the_truth(precessing):
    posterior = precessing.posterior(precessing_event.interferometers(), time=TIME)
    draws = posterior.sample(2000, seed=0)
    at_truth = posterior.log_prob([TRUTH[name] for name in posterior.parameters])
    assert at_truth > np.quantile(posterior.log_prob(draws), 0.005)
    assert np.std(draws[:, 0]) < 4 and not posterior.warnings


def test_refined_samples_have_bilbys_likelihood_and_hold_the_truth(precessing):
    detectors = precessing_event.interferometers()
    result = precessing.refine(detectors, time=TIME, seed=0, effective_sample_size=200)
    differences = precessing_event.differences_from_bilby(result, detectors, "IMRPhenomXPHM")
    assert abs(differences).max() < 0.2 and not result.warnings
    for name in ("chirp_mass", "mass_ratio", "a_1", "tilt_1", "geocent_time"):
        assert result.samples[name].min() < TRUTH[name] < result.samples[name].max()
    assert np.median(result.samples["chi_p"]) > 0.5


def test_fit_needs_all_nine_parameters():
    with pytest.raises(tp.InputError, match="posterior of all of"):
        tp.fit("ligo-precessing", parameters=["chirp_mass"])
