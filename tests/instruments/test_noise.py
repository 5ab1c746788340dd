import numpy as np

import tfpercival as tp


def test_lisa_curve_is_the_published_formula():
    """Equations 10 to 12 of arXiv:1803.01944, with its rounded transfer frequency."""
    f = np.geomspace(1e-4, 0.1, 30)
    transfer = 19.09e-3
    optical = 1.5e-11**2 * (1 + (2e-3 / f) ** 4)
    acceleration = 3e-15**2 * (1 + (0.4e-3 / f) ** 2) * (1 + (f / 8e-3) ** 4)
    noise = optical + 2 * (1 + np.cos(f / transfer) ** 2) * acceleration / (2 * np.pi * f) ** 4
    expected = 10 / (3 * 2.5e9**2) * noise * (1 + 0.6 * (f / transfer) ** 2)
    np.testing.assert_allclose(tp.lisa_psd(f), expected, rtol=1e-3)
