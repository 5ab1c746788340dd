"""Each shipped model's saved density, against today's TFP head with the same weights."""

import math

import numpy as np
import pytest
import tensorflow as tf
import tensorflow_probability as tfp

import tfpercival as tp
from tfpercival.io.model_folders import shipped_models
from tfpercival.networks.assembly import build_head
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.front_ends.peaks import MatchedFilterFrontEnd, PeakFinder, SearchEffort
from tfpercival.networks.front_ends.phase_map import ChirpMassRescaling, PhaseMap
from tfpercival.networks.heads.histogram import HistogramHead
from tfpercival.networks.layers import Constants
from tfpercival.problems.channel.front_end import cube_for
from tfpercival.problems.ground.recipe import GroundRecipe
from tfpercival.problems.ground.settings import is_ground_based
from tfpercival.training.design import Design
from tfpercival.training.recipe import FitRequest
from tfpercival.waveforms.roman.regression import Regression


def stored(network, name):
    return next(w.numpy() for w in network.module.weights if w.name.endswith(f"/{name}:0"))


def design_of(network):
    settings = {k: v for k, v in network.metadata["head"].items() if k != "kind"}
    front_end = tp.MatchedFilter(width=network.metadata["front_end"]["width"])
    return Design(
        front_end, getattr(tp, network.metadata["head"]["kind"])(**settings), tp.Training()
    )


def matched_filter_like(network, state_size):
    """The network of a LISA model. Its search is not run, so only the number of peaks matters."""
    design = design_of(network)
    cube = cube_for(design, network.prior, network.parameters)
    size = len(network.parameters)
    count = math.isqrt(len(stored(network, "node_products")))
    regression = Regression(stored(network, "hidden").T, stored(network, "output").T)
    phase_map = PhaseMap(regression, count, None, ChirpMassRescaling.of(cube, cube.names[:size]))
    names = ("bank_x", "bank_outputs", "interpolant", "node_phase", "node_amplitude")
    arrays = Constants({name: stored(network, name) for name in (*names, "node_products", "bank")})
    width = design.front_end.width
    peak_size = size + size**2 + 2 * count + count**2 + 1
    peaks = state_size // (1 + 3 * design.head.components + width + peak_size)
    finder = PeakFinder(phase_map, arrays, (8.0, 16.0), SearchEffort(2, 2, peaks, 1, 1))
    random = np.random.default_rng(0)
    head = build_head(design.head, size, phase_map, width, random)
    return Estimator(MatchedFilterFrontEnd(finder, width, random), head, cube, "log")


def tfp_head(network, examples, state_size):
    """The head with a shipped model's weights, and its cube."""
    design = design_of(network)
    if isinstance(design.head, tp.Histogram):
        cube = cube_for(design, network.prior, network.parameters)
        return HistogramHead(len(network.parameters), design.head.bins, None), cube
    if is_ground_based(network.prior):
        request = FitRequest(
            prior=network.prior, parameters=network.parameters, seed=0, design=design
        )
        estimator = GroundRecipe(request).build()
    else:
        estimator = matched_filter_like(network, state_size)
    estimator.make_weights(examples)
    for variable, weight in zip(estimator.variables, network.module.weights, strict=True):
        variable.assign(weight)
    return estimator.head, estimator.cube


@pytest.mark.parametrize("name", shipped_models())
def test_saved_density_is_the_tfp_heads(shipped, name):
    problem = shipped(name).problem
    network = problem.network
    examples = problem.simulate(12, 0)
    state = network.predict(examples.inputs).state
    posterior = tp.Posterior(network, state, [])
    theta = np.r_[posterior.sample(50, seed=0), examples.theta(network.parameters)[None]]
    head, cube = tfp_head(network, examples, state.shape[-1])
    x, log_jacobian = cube.from_parameters(tf.constant(theta))
    distribution = head.distribution(tf.constant(state))
    assert isinstance(distribution, tfp.distributions.Distribution)
    expected = distribution.log_prob(tf.cast(x, tf.float32)).numpy() + log_jacobian
    errors = abs(posterior.log_prob(theta) - expected)
    # A phase of hundreds of radians rounds differently in a saved graph, by 1e-4 radians or so.
    assert np.median(errors) < 1e-3 and errors.max() < 0.03
