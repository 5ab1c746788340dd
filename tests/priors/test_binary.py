import pytest

import tfpercival as tp
from tfpercival.priors.binary import check_binary, covers

MASSES = {"chirp_mass": (2e5, 3e5), "symmetric_mass_ratio": (0.2, 0.25)}


@pytest.mark.parametrize(
    ("entries", "parameters", "cause"),
    [
        ({**MASSES, "snr": 9, "chi1": (0, 1)}, None, "'chi1'. Did you mean chi_1"),
        (MASSES, None, "snr"),
        ({"chirp_mass": (1, 2), "snr": 9}, None, "states the masses"),
        ({**MASSES, "snr": 9}, ["spin"], "Unknown parameter 'spin'"),
        ({**MASSES, "snr": 9}, ["snr"], "snr is fixed"),
        ({**MASSES, "snr": 9}, ["mass_ratio", "symmetric_mass_ratio"], "cannot be"),
    ],
)
def test_fit_refuses_before_any_work(entries, parameters, cause):
    with pytest.raises(tp.InputError, match=cause):
        tp.fit(prior=tp.Prior(**entries), parameters=parameters)


def test_covers():
    wide = tp.Prior(mass_1=(1e5, 1e6), mass_2=(1e5, 1e6), chi_1=(-1, 1))
    assert covers(wide, tp.Prior(**MASSES, chi_1=0.5))
    assert not covers(wide, tp.Prior(**MASSES, chi_2=0.5))
    assert not covers(tp.Prior(**MASSES), wide)


def test_a_further_parameter_is_refused_unless_asked_for_and_is_never_covered_by_accident():
    plain = tp.Prior(chirp_mass=(1, 2), mass_ratio=(0.5, 1))
    tidal = tp.Prior(**plain.to_json(), lambda_1=(0, 5000))
    with pytest.raises(tp.InputError, match="Unknown parameter 'lambda_1'"):
        check_binary(tidal)
    check_binary(tidal, more=("lambda_1",))
    assert covers(tidal, plain) and not covers(plain, tidal)
