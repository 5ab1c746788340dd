import pytest

import tfpercival as tp
from tfpercival.priors.names import PARAMETERS, PHYSICAL_RANGES, in_chain_order, label, unknown_name


def test_only_names_that_a_prior_may_state_are_held_to_a_range():
    assert PHYSICAL_RANGES["mass_ratio"] == (0, 1, False)
    with pytest.raises(tp.InputError, match="above 0 and at most 1"):
        tp.Prior(mass_ratio=(0, 1))
    assert tp.Prior(snr=(0, 1)).bounds("snr") == (0, 1)
    assert "chi_eff" in PARAMETERS
    assert "chi_eff" not in PHYSICAL_RANGES
    assert tp.Prior(chi_eff=(-2, 2)).bounds("chi_eff") == (-2, 2)


def test_chain_runs_from_loose_to_sharp_and_ends_with_other_names_as_given():
    chain = ["asymmetry", "mass_ratio", "chi_2", "chi_1", "chirp_mass", "geocent_time", "phase"]
    assert in_chain_order(["z", "snr", *reversed(chain), "a"]) == [*chain, "z", "snr", "a"]


def test_a_name_without_a_label_is_plain_text():
    assert label("mass_ratio") == "$q$"
    assert label("phase") == "phase"
    assert label("cost in $") == r"cost in \$"


def test_unknown_name_suggests_the_closest():
    error = unknown_name("chi1", ["chi_1", "snr"])
    assert str(error) == "Unknown parameter 'chi1'. Did you mean chi_1? The names are chi_1, snr."
