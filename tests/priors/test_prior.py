import json

import numpy as np
import pytest
import scipy.stats
import tensorflow as tf
import tensorflow_probability as tfp
from hypothesis import given
from hypothesis import strategies as st

import tfpercival as tp
from tfpercival.priors.astrophysical import redshift
from tfpercival.priors.binary import complete, covers
from tfpercival.priors.cube import UnitCube
from tfpercival.training.streams import draw_parameters

tfd = tfp.distributions
MASSES = {"chirp_mass": (2e5, 3e5), "symmetric_mass_ratio": (0.2, 0.25)}
COMPONENTS = tp.Prior(mass_1=(2, 10), mass_2=(1, 6), chi_1=(-1, 1))
CONSTRAINED = tp.Prior(
    chirp_mass=(25, 100),
    mass_ratio=(0.05, 1),
    mass_1=tp.Constraint(5, 100),
    mass_2=tp.Constraint(20, 100),
)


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


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (tfd.Normal(3e5, 1e4), scipy.stats.norm(3e5, 1e4)),
        (tfd.Beta(2.0, 5.0), scipy.stats.beta(2, 5)),
        (tfd.LogNormal(12.0, 0.1), scipy.stats.lognorm(0.1, scale=np.exp(12))),
        (tfd.TruncatedNormal(0.0, 0.3, -1.0, 0.6), scipy.stats.truncnorm(-1 / 0.3, 2, scale=0.3)),
    ],
)
def test_tfp_distributions(ours, theirs):
    prior = tp.Prior(x=ours)
    points = theirs.ppf(np.linspace(0.05, 0.95, 9))
    np.testing.assert_allclose(prior.log_prob(points[:, None]), theirs.logpdf(points), atol=0.02)
    on_device = draw_parameters(prior, tf.constant([1, 2], tf.int64), 20000)["x"]
    assert scipy.stats.kstest(on_device, theirs.cdf).pvalue > 0.001


def test_float32_bounds_stay_as_written():
    assert tp.Prior(symmetric_mass_ratio=tfd.Uniform(0.2, 0.25)).bounds("symmetric_mass_ratio") == (
        0.2,
        0.25,
    )


@pytest.mark.parametrize("prior", [COMPONENTS, CONSTRAINED])
def test_linked_masses_match_rejection_sampling(prior):
    box = np.random.default_rng(0).uniform(
        *np.transpose([prior.bounds(n) for n in prior.parameters]), (200_000, len(prior.parameters))
    )
    density = np.exp(prior.log_prob(box))
    assert density.mean() * np.prod(np.ptp(box, axis=0)) == pytest.approx(1, abs=0.01)
    draws = prior.sample(20000, 1)
    assert np.isfinite(prior.log_prob(draws)).all()
    for column in range(2):
        assert scipy.stats.ks_2samp(draws[:, column], box[density > 0, column]).pvalue > 0.001


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(
    "names",
    [("chirp_mass", "mass_ratio"), ("symmetric_mass_ratio", "chirp_mass"), ("mass_1", "mass_2")],
)
@pytest.mark.parametrize("prior", [tp.Prior(**MASSES), COMPONENTS, CONSTRAINED])
def test_cube_is_the_prior_with_the_right_jacobian(prior, names, smooth):
    space = UnitCube(prior, names, binary=True, smooth=smooth)
    x = scipy.stats.qmc.Sobol(space.size, seed=0).random(2**16)
    assert np.exp(space.log_prior(space.values(x))).mean() == pytest.approx(1, abs=0.005)
    x = 0.02 + 0.96 * x[:20, :2]
    theta = space.to_parameters(x).numpy()
    back, log_jacobian = space.from_parameters(tf.constant(theta))
    np.testing.assert_allclose(back, x, atol=1e-8)
    slopes = np.stack(
        [
            (space.to_parameters(x + step) - space.to_parameters(x - step)) / 2e-6
            for step in 1e-6 * np.eye(2)
        ],
        -1,
    )
    np.testing.assert_allclose(log_jacobian, -np.linalg.slogdet(slopes)[1], atol=1e-4)


def test_mass_conversions():
    values = complete({"mass_1": 30.0, "mass_2": 10.0, "chi_1": 0.4})
    assert values["chirp_mass"] == pytest.approx(300**0.6 / 40**0.2)
    assert (values["symmetric_mass_ratio"], values["chi_eff"]) == pytest.approx((0.1875, 0.3))


def test_covers():
    wide = tp.Prior(mass_1=(1e5, 1e6), mass_2=(1e5, 1e6), chi_1=(-1, 1))
    assert covers(wide, tp.Prior(**MASSES, chi_1=0.5))
    assert not covers(wide, tp.Prior(**MASSES, chi_2=0.5))
    assert not covers(tp.Prior(**MASSES), wide)


def test_ground_prior_is_bilbys():
    gw, core = pytest.importorskip("bilby.gw.prior"), pytest.importorskip("bilby.core.prior")
    theirs = {
        "chirp_mass": gw.UniformInComponentsChirpMass(6, 130),
        "mass_ratio": gw.UniformInComponentsMassRatio(0.125, 1),
        "chi_1": gw.AlignedSpin(core.Uniform(0, 0.99)),
        "luminosity_distance": gw.UniformSourceFrame(10, 15000, name="luminosity_distance"),
    }
    for name, prior in theirs.items():
        points = prior.rescale(np.array([1e-3, 0.02, 0.2, 0.4, 0.7, 0.95]))
        np.testing.assert_allclose(
            tp.ground_prior().marginals[name].log_prob(points), prior.ln_prob(points), atol=0.03
        )
    cosmology = theirs["luminosity_distance"].cosmology
    z = np.array([0.01, 0.5, 2])
    np.testing.assert_allclose(redshift(cosmology.luminosity_distance(z).value), z, rtol=1e-3)
