import numpy as np
import pytest

import tfpercival as tp
from tfpercival.paper.roman import unit_templates
from tfpercival.priors.binary import named_columns
from tfpercival.waveforms.functions import RowFunction


def test_fisher_matrix_is_the_true_waveforms(model):
    theta = np.array([3.1e5, 0.225])
    steps = np.diag([1.0, 1e-6])
    waveform = RowFunction(tp.taylorf2)
    ahead, behind = (
        unit_templates(waveform, named_columns(rows), model.frequencies, model.roman.psd)
        for rows in (theta + steps, theta - steps)
    )
    slopes = 12 * (ahead - behind) / (2 * steps.sum(-1, keepdims=True))
    fisher = model.fisher([3.1e5, 0.225, 12])
    np.testing.assert_allclose(fisher[:2, :2], (slopes @ slopes.conj().T).real, rtol=5e-3)
    assert fisher[2, 2] == pytest.approx(1, abs=1e-4)
