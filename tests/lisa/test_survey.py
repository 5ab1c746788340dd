import numpy as np
import pytest

import tfpercival as tp
from tfpercival.lisa.survey import credible_area


def test_the_area_of_several_gaussians_is_that_of_a_grid():
    weights = np.array([0.6, 0.39, 0.01])
    widths = np.array([1.0, 0.3, 2.0])
    axis = np.arange(-10, 10, 0.02)
    squared_radii = (axis[:, None] ** 2 + axis**2).reshape(-1, 1)
    sizes = 2 * np.pi * widths**2
    masses = np.sort(weights / sizes * np.exp(-squared_radii / widths**2 / 2), None)[::-1] * 0.02**2
    expected = np.searchsorted(np.cumsum(masses), 0.9) * 0.02**2
    assert credible_area(weights[:, None], sizes[:, None], 0.9) == pytest.approx(expected, rel=1e-3)


def test_the_errors_of_loud_sources_are_fishers_and_match_their_misses(mbhb):
    population = tp.Prior(
        chirp_mass=(2e5, 3e5),
        mass_ratio=(0.3, 0.4),
        chi_1=(0.2, 0.4),
        chi_2=(0.2, 0.4),
        luminosity_distance=(15e3, 2e4),
    )
    found = tp.forecast(mbhb, signals=32, population=population)
    assert (found.signals, found.left_out) == (32, 0)
    ratios = {name: row["error_50"] / row["fisher_50"] for name, row in found.table.items()}
    assert (ratios["chirp_mass"], ratios["log_distance"]) == pytest.approx((1, 1), abs=0.3)
    # Some sources have a second mode on the sky, which the Fisher matrix lacks. Without any, the
    # ratio is 1, so the bound lies a little below that.
    assert 0.9 < ratios["sky_area"] < 2
    row = found.table["chirp_mass"]
    # The few largest errors rule the misses' root mean square, so by chance it can pass `error_95`.
    assert 1.5 * row["error_5"] < row["rms_miss"] < 1.5 * row["error_95"]
    with pytest.raises(tp.InputError, match="must be a Prior on the masses, spins and"):
        tp.forecast(mbhb, population=tp.Prior(chirp_mass=(4e5, 6e5), mass_ratio=0.5, snr=10))
