import pytest

import tfpercival as tp


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"head": tp.Histogram()}, "one or two parameters"),
        (
            {"head": tp.Mixture(family="chain"), "training": tp.Training(loss="squared")},
            "squared loss",
        ),
        ({"front_end": "mlp"}, "front_end must be"),
        ({"preset": "best"}, "only preset"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings(options, cause):
    with pytest.raises(tp.InputError, match=cause):
        tp.fit(prior="lisa-spinning", **options)
