import numpy as np
import pytest
import tensorflow as tf

import tfpercival as tp
from tfpercival.priors.binary import covering_draws, waveform_rows
from tfpercival.problems.channel.projection import project
from tfpercival.problems.channel.roman import roman_for
from tfpercival.waveforms.functions import unit_templates
from tfpercival.waveforms.roman.building import mismatch
from tfpercival.waveforms.roman.scale_free import mismatches


def fresh_errors(roman, waveform):
    """Mismatches and basis errors at the prior's corners, edges and interior."""
    theta = waveform_rows(covering_draws(roman.prior, 400, np.random.default_rng(99)))

    def templates(rows):
        return unit_templates(waveform, rows, roman.frequencies, roman.psd)

    true = templates(theta)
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


def test_ground_based_roman_matches_lalsimulation():
    pytest.importorskip("lalsimulation")
    roman = tp.load_roman("ligo-bbh")
    errors = mismatches(
        roman, waveform_rows(covering_draws(roman.prior, 500, np.random.default_rng(99)))
    )
    assert np.median(errors) <= 1e-4
    assert errors.max() <= 1e-3


def test_gradient_is_the_true_waveforms(model):
    theta, step = np.array([[3e5, 0.22, 0, 0]]), np.array([1.0, 0, 0, 0])
    tensor = tf.constant(theta)
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(tensor)
        coefficients = model.roman(tensor)
    slope = tape.batch_jacobian(coefficients, tensor)[0, :, 0]
    ahead, behind = unit_templates(
        tp.taylorf2, np.r_[theta + step, theta - step], model.frequencies, model.roman.psd
    )
    assert np.linalg.norm(slope) == pytest.approx(np.linalg.norm(ahead - behind) / 2, rel=2e-3)


def test_outside_its_domain_is_nan_and_wrong_shapes_are_refused(model):
    assert np.isfinite(model.roman([3e5, 0.22])).all()
    assert np.isnan(model.roman([[9e5, 0.22, 0, 0], [3e5, 0.22, 0.5, 0], [3e5, 0.26, 0, 0]])).all()
    with pytest.raises(tp.InputError, match=r"shape \(5, 3\)"):
        model.roman(np.ones((5, 3)))


def test_is_a_savedmodel_in_its_own_right(model, tmp_path):
    tp.save_roman(model.roman, tmp_path / "roman")
    theta = np.array([[3e5, 0.22, 0, 0]])
    served = tf.saved_model.load(str(tmp_path / "roman"))
    np.testing.assert_allclose(
        served.signatures["serving_default"](parameters=theta)["coefficients"],
        model.roman(theta),
        atol=1e-5,
    )
    np.testing.assert_array_equal(tp.load_roman(tmp_path / "roman")(theta), model.roman(theta))
    with pytest.raises(tp.InputError, match="load_roman"):
        tp.load(tmp_path / "roman")


def test_shipped_roman_is_reused_only_where_it_covers(model):
    inside = tp.Prior(chirp_mass=(2.5e5, 4.4e5), mass_ratio=(0.4, 1), snr=20)
    assert roman_for(inside, None, None, 1).metadata == model.roman.metadata
    with pytest.raises(tp.InputError, match="covers"):
        roman_for(tp.Prior(chirp_mass=(1e5, 2e5), mass_ratio=1, snr=9), None, model.roman, 0)


def test_physics_that_a_roman_would_ignore_is_refused(model):
    def later(theta, f):
        return tp.taylorf2(theta, f) * np.exp(-2j * np.pi * f * 5)

    same = tp.Physics(waveform=lambda theta, f: 3 * tp.taylorf2(theta, f))
    assert roman_for(model.prior, same, model.roman, 0) is model.roman
    with pytest.raises(tp.InputError, match=r"learned TaylorF2.*later"):
        tp.fit(model.prior, physics=tp.Physics(waveform=later), roman=model.roman)
    with pytest.raises(tp.InputError, match="another band"):
        tp.fit(model.prior, physics=tp.Physics(band=tp.Band(low=2e-3)), roman=model.roman)
    with pytest.raises(tp.InputError, match="Observatories"):
        tp.fit_roman("ligo-bbh", physics=tp.Physics())


@pytest.mark.parametrize("df", [3e-7, 1.3e-6, 2.0**-19, 4e-6])
def test_other_grids_keep_the_signal_and_unit_noise(model, lisa_strain, df):
    f = np.arange(7.01e-4, 1.1e-2, df)
    clean = lisa_strain(frequencies=f, noise=0)
    np.testing.assert_allclose(
        project(model.roman, clean.strain, f), 12 * model.roman([3.1e5, 0.225]), atol=0.02
    )
    noise = (
        np.random.default_rng(0).normal(size=(60, len(f), 2))
        @ [1, 1j]
        * np.sqrt(tp.lisa_psd(f) / (4 * df))
    )
    assert project(model.roman, noise[:, ::-1], f[::-1]).var() == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            lambda h, f: (h[2500:], f[2500:]),
            "covers 5.77 to 9.998 mHz, but lisa-nonspinning needs 1 to 10 mHz",
        ),
        (lambda h, f: (np.delete(h, np.s_[900:950]), np.delete(f, np.s_[900:950])), "no data from"),
        (lambda h, f: (h * (f > 2e-3), f), "exactly zero"),
        (lambda h, f: (np.where(f == f[7], np.nan, h), f), "NaN"),
        (lambda h, f: (h[1:], f), "shape"),
        (lambda h, f: (h.real, f), "complex"),
        (lambda h, f: (h[::60], f[::60]), "too coarse"),
        (lambda h, f: (np.r_[h, h[9]], np.r_[f, f[9]]), "twice"),
    ],
)
def test_bad_strain(model, lisa_strain, change, cause):
    series = lisa_strain()
    with pytest.raises(tp.InputError, match=cause):
        model.project(*change(series.strain, series.frequencies))
