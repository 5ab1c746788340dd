import numpy as np
import pytest
import scipy.integrate

from tfpercival.paper.snr import SnrIntegral
from tfpercival.priors.marginals import Marginal


@pytest.mark.parametrize("overlap", [-3.0, 7.0, 12.0, 25.0])
def test_snr_integral(overlap):
    exact = scipy.integrate.quad(
        lambda snr: 16 / snr**2 * np.exp(snr * overlap - snr**2 / 2), 8, 16, epsabs=0
    )[0]
    ours = SnrIntegral(Marginal.from_density(lambda snr: snr**-2, 8, 16, "PowerLaw"))(
        np.array([overlap])
    )
    assert float(ours[0]) == pytest.approx(np.log(exact), abs=2e-3)
