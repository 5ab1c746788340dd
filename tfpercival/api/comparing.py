"""`compare`: the paper's measures of a network's posterior against the exact one."""

import numpy as np
from numpy.typing import ArrayLike

from tfpercival.api.model import Model
from tfpercival.api.posterior import Posterior
from tfpercival.api.signal_models import PaperModel
from tfpercival.core.arrays import FloatArray, Moments
from tfpercival.core.errors import InputError
from tfpercival.core.warnings import announce
from tfpercival.diagnostics.exact import exact_moments, moment_measures
from tfpercival.priors.binary import complete, covering_draws


def compare(model: Model, coefficients: ArrayLike) -> dict[str, FloatArray]:
    """Measure a model against the exact posteriors of signals (n, d).

    The exact moments come from brute force or, with more than two free parameters, from 2000
    importance samples.

    Returns:
        `mean_error` (n, D) as a share of the prior's range, and `width_error` (n, D) as the log10
        of the ratio of standard deviations. For D above 1, `volume_accuracy` and
        `orientation_accuracy` (n,) of the covariance ellipse: 1 is exact, and 0 is off by a factor
        of ten or by a right angle. Angles are taken with each parameter scaled to its range.
    """
    if not isinstance(model, PaperModel):
        raise InputError("compare needs a model with a reduced basis, such as lisa-nonspinning.")
    problem = model.problem
    network = problem.network
    data = network.checked(coefficients, "The coefficients").reshape(-1, network.roman.size)
    posterior = Posterior(network, network.predict(data).state, [])
    random = np.random.default_rng(0)
    likelihoods = [problem.template_likelihood(signal) for signal in data]
    announce(likelihoods[0].warnings)
    each = [exact_moments(own, posterior[row], random) for row, own in enumerate(likelihoods)]
    exact = Moments(np.array([m.mean for m in each]), np.array([m.covariance for m in each]))
    edges = complete(covering_draws(model.prior, 256, random))
    ranges = np.array([np.ptp(edges[name]) for name in model.parameters])
    return moment_measures(Moments(posterior.mean(), posterior.covariance()), exact, ranges)
