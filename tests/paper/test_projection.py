import numpy as np
import pytest

import tfpercival as tp


@pytest.mark.parametrize("df", [3e-7, 1.3e-6, 2.0**-19, 4e-6])
def test_other_grids_keep_the_signal_and_unit_noise(model, lisa_strain, df):
    f = np.arange(7.01e-4, 1.1e-2, df)
    clean = lisa_strain(frequencies=f, noise=0)
    np.testing.assert_allclose(
        model.project(clean.strain, f), 12 * model.roman([3.1e5, 0.225]), atol=0.02
    )
    noise = (
        np.random.default_rng(0).normal(size=(60, len(f), 2))
        @ [1, 1j]
        * np.sqrt(tp.lisa_psd(f) / (4 * df))
    )
    assert model.project(noise[:, ::-1], f[::-1]).var() == pytest.approx(1, abs=0.07)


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
