import pytest

import tfpercival as tp

REDUCED_BASIS = {"project", "frequencies", "simulate", "brute_force", "mcmc", "fisher"}
OPTIONAL = {*REDUCED_BASIS, "refine", "roman", "plot_fit"}


@pytest.mark.parametrize(
    ("name", "offered"),
    [
        ("lisa-nonspinning", {*REDUCED_BASIS, "refine", "roman"}),
        ("ligo-bbh", {"refine", "roman", "plot_fit"}),
        ("model-1", set()),
    ],
)
def test_one_class_has_only_what_its_kind_offers(shipped, saved, name, offered):
    model = shipped(name if offered else saved / name)
    assert type(model) is tp.Model
    assert {method for method in OPTIONAL if hasattr(model, method)} == offered
    for method in OPTIONAL - offered:
        with pytest.raises(tp.InputError, match=f"no {method}"):
            getattr(model, method)(None)
