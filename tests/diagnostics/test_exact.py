import numpy as np
import pytest

import tfpercival as tp
from tfpercival.core.arrays import Moments
from tfpercival.diagnostics.exact import moment_measures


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
