import json
from pathlib import Path

import numpy as np
import pytest

import tfpercival as tp

STORED = json.loads((Path(__file__).parent / "lalsimulation.json").read_text())


@pytest.mark.parametrize("case", STORED["cases"])
def test_taylorf2_is_lalsimulation_up_to_a_positive_factor(case):
    ours = tp.taylorf2(np.array([case["theta"]]), np.array(STORED["frequencies"]))[0]
    ratio = (np.array(case["real"]) + 1j * np.array(case["imag"])) / ours
    np.testing.assert_allclose(ratio, abs(ratio[0]), rtol=1e-9)
