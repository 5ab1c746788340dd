"""A simulator's data may have any scale."""

import keras
import numpy as np
import pytest
import scipy.stats
import tensorflow as tf

import tfpercival as tp
from tfpercival.networks.front_ends.scaling import fit_scaling

COUNT = 1000
# A perceptron's data, a convolution's, and those of the user's own network.
every_front_end = pytest.mark.parametrize("is_series", [False, True, None])


def inputs(scaling, data):
    return scaling.apply(tf.constant(data, tf.float64))[0].numpy()


def assert_is_linear(examples, theta, is_series):
    axes = (0,) if is_series is False else (0, 1)
    expected = (examples - examples.mean(axes)) / examples.std(axes)
    found = inputs(fit_scaling(examples, theta, is_series), examples)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def is_far(scaling, examples, data):
    """Whether each row of the data would get the warning."""
    simulated, given = (scaling.apply(tf.constant(rows))[1].numpy() for rows in (examples, data))
    return given.reshape(len(data), -1).max(1) > 2 * simulated.max()


@every_front_end
@pytest.mark.parametrize("name", ["norm", "uniform", "laplace", "expon", "arcsine"])
def test_ordinary_data_get_their_mean_and_deviation(name, is_series):
    examples = getattr(scipy.stats, name).rvs(3, 2, (COUNT, 6, 2), random_state=0) * [1, 1.5]
    assert_is_linear(examples, examples[:, 0], is_series)


@pytest.mark.parametrize("is_series", [False, True])
@pytest.mark.parametrize("height", [30, 3000])
def test_a_loud_pulse_is_not_warped_to_show_the_noise_around_it(height, is_series):
    random = np.random.default_rng(7)
    theta = random.uniform([10, 0.5], [40, 1], (COUNT, 2))
    pulse = height * theta[:, 1:] * np.exp(-(((np.arange(50) - theta[:, :1]) / 3) ** 2))
    assert_is_linear(pulse + random.normal(size=pulse.shape), theta, is_series)


@every_front_end
def test_noise_whose_level_spans_decades_is_resolved(is_series):
    random = np.random.default_rng(8)
    level = random.uniform(-24, -18, (COUNT, 1))
    examples = 10**level * random.normal(size=(COUNT, 40))
    sizes = abs(inputs(fit_scaling(examples, level, is_series), examples)).mean(1)
    assert np.corrcoef(sizes, level[:, 0])[0, 1] > 0.98


# Each maps standard normal values, in order, to a feature that a linear scaling would not show.
AWKWARD = {
    "tiny": lambda z: 1e-180 * z,
    "huge": lambda z: 1e180 * z,
    "offset": lambda z: 1.3e9 + 1e-4 * z,
    "cauchy": lambda z: scipy.stats.cauchy.ppf(scipy.stats.norm.cdf(z)),
    "fluxes": lambda z: 10 ** (12 * scipy.stats.norm.cdf(z) - 30),
    "negative fluxes over an offset": lambda z: 5e8 - 10 ** (6 * scipy.stats.norm.cdf(-z)),
    "signed": lambda z: np.sinh(30 * scipy.stats.norm.cdf(z) - 15),
    "counts": lambda z: np.floor(3 * 10 ** (8 * scipy.stats.norm.cdf(z))),
    "rare fill value": lambda z: np.where(z > 2.7, 1e12, z),
}


def assert_resolves(scaled, z):
    """Every tenth of the values has a fair share of the inputs' range, in the right order."""
    deciles = scaled[np.argsort(z)][np.linspace(0.02 * len(z), 0.98 * len(z), 11).astype(int)]
    assert np.diff(deciles).min() > 0.02
    assert abs(deciles).max() < 5


@every_front_end
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_channel_of_a_series_is_resolved(name, is_series):
    z = np.random.default_rng(1).normal(size=(COUNT, 4, 2))
    examples = np.stack([AWKWARD[name](z[..., 0]), z[..., 1]], -1)
    scaled = inputs(fit_scaling(examples, z[..., 0], is_series), examples)
    assert_resolves(scaled[:, 2, 0], z[:, 2, 0])
    assert_resolves(scaled[:, 2, 1], z[:, 2, 1])


@pytest.mark.parametrize("is_series", [False, None])
def test_columns_of_every_kind_side_by_side(is_series):
    z = np.random.default_rng(2).normal(size=(len(AWKWARD), COUNT))
    examples = np.transpose([make(row) for make, row in zip(AWKWARD.values(), z, strict=True)])
    columns = inputs(fit_scaling(examples, z.T, is_series), examples).T
    for scaled, row in zip(columns, z, strict=True):
        assert_resolves(scaled, row)


@every_front_end
@pytest.mark.parametrize("other", [(7e5, 0), (7e5, 1), (0.1, 0), (-3e12, 2)])
def test_a_constant_or_an_offset_does_not_hide_its_neighbours(other, is_series):
    z = np.random.default_rng(3).normal(size=(COUNT, 3))
    offset, spread = other
    examples = 1e-2 * z * [1, 1, spread] + [0, 0, offset]
    assert_resolves(inputs(fit_scaling(examples, z, is_series), examples)[:, 0], z[:, 0])


@every_front_end
@pytest.mark.parametrize("constant", [0.0, 0.1, 3e-22, 1187008882.4])
def test_a_constant_that_changes_is_far_and_does_not_reach_the_network(constant, is_series):
    examples = np.random.default_rng(4).normal(size=(COUNT, 3))
    examples[:, 1] = constant
    scaling = fit_scaling(examples, examples[:, :1], is_series)
    data = np.tile(examples[0], (3, 1))
    data[1:, 1] = [np.float32(constant), 1.001 * constant or 1e-9]
    assert is_far(scaling, examples, data).tolist() == [False, False, True]
    assert not np.ptp(inputs(scaling, data), 0).any()


@pytest.mark.parametrize("name", AWKWARD)
def test_fresh_simulations_are_seldom_far(name):
    examples, fresh = AWKWARD[name](np.random.default_rng(5).normal(size=(2, COUNT, 10)))
    assert is_far(fit_scaling(examples, examples, False), examples, fresh).mean() < 0.005


def test_values_beyond_many_decades_are_far():
    examples = 10 ** np.random.default_rng(6).uniform(-3, 5, (COUNT, 1))
    data = np.array([[1.1e-3], [9e4], [1e6], [-0.1]])
    far = is_far(fit_scaling(examples, examples, False), examples, data)
    assert far.tolist() == [False, False, True, True]


def flux(theta, random):
    """A flux measured to 0.2 decades, beside the time of the observation."""
    measured = 10 ** (theta + 0.2 * random.normal(size=theta.shape))
    return np.c_[measured, np.full(len(theta), 59000.1)]


FLUX = {"prior": tp.Prior(log_flux=(-26, -16)), "progress": False}


def test_own_network_learns_stored_fluxes_over_ten_decades(toy, tmp_path):
    theta = FLUX["prior"].sample(6000, 0)
    dense = keras.layers.Dense(32, "elu", kernel_initializer=keras.initializers.HeNormal(0))
    tp.fit(
        **FLUX,
        simulations=(theta, flux(theta, np.random.default_rng(1))),
        front_end=keras.Sequential([dense]),
        head=toy["head"],
        training=tp.Training(steps=500, batch_size=128, learning_rate=0.02),
    ).save(tmp_path / "model")
    model = tp.load(tmp_path / "model")
    posterior = model.posterior([[1e-24, 59000.1], [1e-18, 59000.1]])
    np.testing.assert_allclose(posterior.mean()[:, 0], [-24, -18], atol=0.1)
    np.testing.assert_allclose(posterior.stddev(), 0.2, rtol=0.25)
    assert not posterior.warnings
    assert model.posterior([1e-20, 59030.0]).warning_codes == ["far-from-simulations"]
