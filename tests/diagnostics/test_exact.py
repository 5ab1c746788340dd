import numpy as np
import pytest

import tfpercival as tp
from tfpercival.core.arrays import Moments
from tfpercival.diagnostics.exact import divergences, moment_measures


def test_the_papers_measures_on_known_ellipses():
    turn = np.array(
        [[np.cos(np.pi / 8), -np.sin(np.pi / 8)], [np.sin(np.pi / 8), np.cos(np.pi / 8)]]
    )
    ranges = np.array([1e5, 0.1])
    shape = np.diag([4.0, 1.0])
    exact, ours = (
        np.outer(ranges, ranges) * matrix for matrix in (shape, 10**0.5 * turn @ shape @ turn.T)
    )
    measures = moment_measures(
        Moments(np.array([[1e3, 0]]), ours[None]), Moments(np.zeros((1, 2)), exact[None]), ranges
    )
    assert (measures["volume_accuracy"][0], measures["orientation_accuracy"][0]) == pytest.approx(
        (0.5, 0.75)
    )
    np.testing.assert_allclose(measures["mean_error"], [[0.01, 0]])


def test_shipped_model_by_the_papers_measures(model):
    measures = tp.compare(model, model.simulate(20, seed=0)[0])
    assert np.median(measures["volume_accuracy"]) > 0.98
    assert np.median(abs(measures["width_error"])) < 0.02


def signals(model, count):
    examples = model.problem.simulate(count, 1)
    return examples.inputs, examples.theta(model.parameters)


def test_divergence_of_a_histogram_has_little_scatter(shipped):
    model = shipped("lisa-weak")
    data, truth = signals(model, 12)
    posterior = model.posterior(data)
    found = divergences(model.problem, posterior, data, truth, 0)
    assert found.kl.std() < 0.5 * np.std(found.log_prob - posterior.log_prob(truth))
    assert abs(found.kl.mean()) < 0.015


def test_a_missed_peak_is_measured_on_a_grid(model):
    """The network's own posteriors are within 0.01 nats of the exact ones."""
    data, truth = signals(model, 2)
    posterior = model.posterior(data)
    found = divergences(model.problem, model.posterior(data[::-1]), data, truth, 0)
    np.testing.assert_allclose(found.log_prob, posterior.log_prob(truth), atol=0.3)
    assert found.kl.min() > 15


def test_a_missed_peak_costs_what_it_should_where_there_is_no_grid(shipped, monkeypatch):
    monkeypatch.setattr("tfpercival.diagnostics.exact._SIGNALS_PER_SEARCH", 1)
    model = shipped("lisa-spinning")
    data, truth = signals(model, 2)
    found = divergences(model.problem, model.posterior(data[1:]), data[:1], truth[:1], 0)
    assert found.log_prob == pytest.approx(model.posterior(data[:1]).log_prob(truth[:1]), abs=1.5)
    assert found.kl[0] > 15
