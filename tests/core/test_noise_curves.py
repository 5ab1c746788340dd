import numpy as np
import pytest

import tfpercival as tp
from tfpercival.core.noise_curves import evaluate_psd


def test_noise_curve_interpolates_power_laws_and_never_extrapolates():
    curve = tp.NoiseCurve(np.array([100.0, 10.0]), np.array([1e-46, 1e-42]), "curve.txt")
    np.testing.assert_allclose(curve(np.array([20.0])), 1e-42 / 16)
    with pytest.raises(tp.InputError, match="curve.txt covers 10 to 100 Hz"):
        curve(np.array([5.0, 50.0]))


F = np.arange(0, 1025.0)
PSD = 1e-46 * (1 + (50 / np.maximum(F, 1)) ** 4)
INSIDE = (F >= 20) & (F <= 896)


@pytest.mark.parametrize("filler", [0, np.nan, 1e-100, 1e-52])
@pytest.mark.parametrize("kept", [INSIDE, (F > 0) & (F < 1024)])
def test_rows_of_padding_are_dropped(filler, kept):
    curve = tp.NoiseCurve(F, np.where(kept, PSD, filler))
    np.testing.assert_array_equal(curve.frequencies, F[kept])
    np.testing.assert_array_equal(curve.psd, PSD[kept])


@pytest.mark.parametrize("filler", [np.inf, 1.0, 1e300])
def test_huge_padding_and_notches_get_no_weight(filler):
    kept = INSIDE & (abs(F - 60) > 1)
    curve = tp.NoiseCurve(F, np.where(kept, PSD, filler))
    values = evaluate_psd(curve, F[1:], notches=True)
    np.testing.assert_allclose(values, np.where(kept, PSD, np.inf)[1:])


def test_a_constant_need_not_be_huge_to_be_padding():
    values = evaluate_psd(tp.NoiseCurve(F, np.where(INSIDE, PSD, 1e-40)), F[1:], notches=True)
    np.testing.assert_allclose(values, np.where(INSIDE, PSD, np.inf)[1:])


def test_a_function_may_be_padded_too():
    values = evaluate_psd(lambda f: np.where(INSIDE, PSD, 0), F, notches=True)
    np.testing.assert_array_equal(values, np.where(INSIDE, PSD, np.inf))


def test_holes_are_refused_unless_they_are_allowed_notches():
    with pytest.raises(tp.InputError, match="at 59.5 Hz. It must be positive and finite"):
        evaluate_psd(tp.NoiseCurve(F, np.where(F == 60, np.inf, PSD)), np.array([59, 59.5]))
    with pytest.raises(tp.InputError, match="at 60 Hz. To leave frequencies out, write inf"):
        evaluate_psd(tp.NoiseCurve(F, np.where(F == 60, 0, PSD)), F[1:], notches=True)
    with pytest.raises(tp.InputError, match="fewer than two values"):
        tp.NoiseCurve(F, 0 * PSD)
