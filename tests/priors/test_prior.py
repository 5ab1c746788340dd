import json

import numpy as np
import pytest
import tensorflow_probability as tfp
from hypothesis import given
from hypothesis import strategies as st

import tfpercival as tp

tfd = tfp.distributions


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ({"chirp_mass": (3, 2)}, "chirp_mass are reversed"),
        ({"chirp_mass": (-1, 2)}, "chirp_mass.*unphysical"),
        ({"symmetric_mass_ratio": (0.2, 0.3)}, "at most 0.25"),
        ({"chi_1": (0, 1.1)}, "chi_1.*unphysical"),
        ({"snr": (8, np.nan)}, "snr.*NaN"),
        ({"snr": (1, 2, 3)}, "two bounds"),
        ({"snr": "loud"}, "must be a number"),
        ({"snr": 8}, "varies"),
        ({"mass_1": (1, 2), "mass_2": (3, 4)}, "heavier"),
        ({"chi_1": tfd.Normal(0.0, 1.0)}, "unphysical"),
        ({"n": tfd.Poisson(3.0)}, "discrete"),
        ({"x": tfd.Normal([0.0, 1.0], 1.0)}, "scalar"),
        (
            {"chirp_mass": (50, 60), "mass_ratio": (0.5, 1), "mass_1": tp.Constraint(1, 2)},
            "leave nothing",
        ),
    ],
)
def test_bad_prior(entries, cause):
    with pytest.raises(tp.InputError, match=cause):
        tp.Prior(**entries)


bounds = st.tuples(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6)).map(
    lambda pair: (pair[0], sum(pair))
)


@given(
    st.dictionaries(st.text("xyz$=", min_size=1), bounds, min_size=1, max_size=4),
    st.integers(0, 2**32),
)
def test_any_box_samples_inside_itself_and_survives_json(entries, seed):
    prior = tp.Prior(**entries)
    assert prior.parameters == tuple(entries)
    expected = -sum(np.log(high - low) for low, high in entries.values())
    np.testing.assert_allclose(prior.log_prob(prior.sample(20, seed)), expected, atol=1e-9)
    assert prior.log_prob([high + 1 for _, high in entries.values()]) == -np.inf
    assert tp.Prior(**json.loads(json.dumps(prior.to_json()))) == prior


def test_priors_are_equal_only_if_their_columns_are():
    prior = tp.Prior(a=(0, 1), b=(2, 3), c=4)
    assert prior != tp.Prior(b=(2, 3), a=(0, 1), c=4)
    assert len({prior, tp.Prior(c=4, a=(0, 1), b=(2, 3))}) == 1
