import numpy as np
import pytest

import tfpercival as tp
from tfpercival.paper.roman import roman_for, unit_templates
from tfpercival.priors.binary import named_columns
from tfpercival.waveforms.functions import RowFunction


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


@pytest.mark.parametrize(
    ("waveform", "cause"),
    [
        (lambda theta, f: f, "shape"),
        (lambda theta, f: np.full((len(theta), len(f)), np.nan), "NaN"),
    ],
)
def test_bad_waveform(waveform, cause):
    with pytest.raises(tp.InputError, match=cause):
        unit_templates(
            RowFunction(waveform), named_columns(np.full((2, 4), 0.2)), np.ones(5), np.ones(5)
        )
