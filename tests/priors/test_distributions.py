import numpy as np
import pytest

import tfpercival as tp
from tfpercival.priors.distributions import redshift


def test_ground_prior_is_bilbys():
    gw = pytest.importorskip("bilby.gw.prior")
    core = pytest.importorskip("bilby.core.prior")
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
