"""What the plots show."""

import numpy as np

from tfpercival.problems.protocols import FittedStrain
from tfpercival.report.strain_plots import fit_plot


def test_plot_writes_a_picture(model, tmp_path):
    figure = model.posterior(model.simulate(1, seed=0)[0][0]).plot(
        tmp_path / "p.png", truths={"chirp_mass": 3e5}
    )
    assert len(figure.axes) == 4
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_fit_plot_shows_each_channel_in_units_of_its_noise():
    times = np.arange(-8192, 2048) / 2048
    fit = np.exp(-((times / 0.02) ** 2)) * np.array([[1.0], [2.0]])
    data = np.sqrt(2) * np.sin(2 * np.pi * 50 * times) * np.array([[0.1], [0.4]])
    figure = fit_plot(FittedStrain(["H1", "L1"], 1e9, times, data, fit, 0.0), None)
    assert [axes.get_ylabel() for axes in figure.axes] == ["H1 (sigma)", "L1 (sigma)"]
    np.testing.assert_allclose(
        [axes.lines[1].get_ydata().max() for axes in figure.axes], [10, 5], rtol=0.01
    )
