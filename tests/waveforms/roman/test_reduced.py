import numpy as np
import pytest
import tensorflow as tf

import tfpercival as tp
from tfpercival.paper.roman import unit_templates
from tfpercival.priors.binary import covering_draws, named_columns, waveform_rows
from tfpercival.waveforms.functions import RowFunction
from tfpercival.waveforms.roman.building import mismatch


def fresh_errors(roman, waveform):
    """Mismatches and basis errors at the prior's corners, edges and interior."""
    theta = waveform_rows(covering_draws(roman.prior, 400, np.random.default_rng(99)))

    def templates(parameters):
        return unit_templates(RowFunction(waveform), parameters, roman.frequencies, roman.psd)

    true = templates(named_columns(theta))
    orthonormal = np.linalg.qr(roman.basis.T)[0]
    return mismatch(roman, templates, theta), 1 - np.sum(abs(true @ orthonormal.conj()) ** 2, -1)


@pytest.mark.parametrize("name", ["lisa-nonspinning", "lisa-spinning", "lisa-wide"])
def test_shipped_romans_meet_their_bounds(name):
    errors, lost = fresh_errors(tp.load_roman(name), tp.taylorf2)
    assert np.median(errors) <= 1e-5
    assert errors.max() <= 1e-4
    assert lost.max() <= 3e-6


def test_learns_a_waveform_that_is_nothing_like_taylorf2():
    def waveform(theta, f):
        mass, eta = theta[:, :2].T[..., None]
        x = f * mass / 1e3
        return np.exp(
            -((x * eta * 4) ** 2)
            + 1j * (40 * np.sin(3 * eta) * np.sqrt(x) + 25 * np.log(mass) / (1 + x))
        )

    prior = tp.Prior(chirp_mass=(1e5, 2e5), mass_ratio=(0.3, 1))
    physics = tp.Physics(
        waveform=waveform, psd=lambda f: 1e-40 * (1 + 1e-3 / f), band=tp.Band(1e-3, 2e-2, 2e-5)
    )
    errors, _ = fresh_errors(tp.fit_roman(prior, physics=physics), waveform)
    assert np.median(errors) <= 1e-5
    assert errors.max() <= 1e-4


def test_gradient_is_the_true_waveforms(model):
    theta = np.array([[3e5, 0.22, 0, 0]])
    step = np.array([1.0, 0, 0, 0])
    tensor = tf.constant(theta)
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(tensor)
        coefficients = model.roman(tensor)
    slope = tape.batch_jacobian(coefficients, tensor)[0, :, 0]
    ahead, behind = unit_templates(
        RowFunction(tp.taylorf2),
        named_columns(np.r_[theta + step, theta - step]),
        model.frequencies,
        model.roman.psd,
    )
    assert np.linalg.norm(slope) == pytest.approx(np.linalg.norm(ahead - behind) / 2, rel=2e-3)


def test_outside_its_domain_is_nan_and_wrong_shapes_are_refused(model):
    assert np.isfinite(model.roman([3e5, 0.22])).all()
    assert np.isnan(model.roman([[9e5, 0.22, 0, 0], [3e5, 0.22, 0.5, 0], [3e5, 0.26, 0, 0]])).all()
    with pytest.raises(tp.InputError, match=r"shape \(5, 3\)"):
        model.roman(np.ones((5, 3)))


def test_romans_modes_are_the_waveform_at_any_frequencies(model):
    sources = {"chirp_mass": np.array([2.6e5, 4.1e5]), "mass_ratio": np.array([0.5, 0.9])}
    f = np.linspace(1.1e-3, 9.9e-3, 777)
    ours, true = (
        unit_templates(waveform, sources, f, tp.lisa_psd(f))
        for waveform in (model.roman, RowFunction(tp.taylorf2))
    )
    np.testing.assert_allclose(np.sum(ours * true.conj(), -1).real, 1, atol=1e-5)
