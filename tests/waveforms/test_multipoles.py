import numpy as np

from tfpercival.waveforms.multipoles import XHM, XHM_MODES, multipoles_for


def test_equal_binaries_have_no_odd_modes_however_their_masses_round():
    masses = np.random.default_rng(0).uniform(1e6, 2e6, 300)
    ones = np.ones_like(masses)
    sources = {"chirp_mass": masses, "mass_ratio": ones, "chi_1": 0.3 * ones, "chi_2": 0.3 * ones}
    modes = multipoles_for(XHM).modes(sources, np.array([1e-3, 2e-3]))
    is_odd = np.array([mode.order % 2 == 1 for mode in XHM_MODES])
    assert np.all(abs(modes[:, ~is_odd]) > 0)
    assert np.all(abs(modes[:, is_odd]) < 1e-6 * abs(modes[:, :1]))
