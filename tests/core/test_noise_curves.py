import numpy as np
import pytest

import tfpercival as tp


def test_noise_curve_interpolates_power_laws_and_never_extrapolates():
    curve = tp.NoiseCurve(np.array([100.0, 10.0]), np.array([1e-46, 1e-42]), "curve.txt")
    np.testing.assert_allclose(curve(np.array([20.0])), 1e-42 / 16)
    with pytest.raises(tp.InputError, match="curve.txt covers 10 to 100 Hz"):
        curve(np.array([5.0, 50.0]))
