"""What the plots show."""

import numpy as np

from tfpercival.problem import FittedStrain
from tfpercival.report.figures import corner_plot
from tfpercival.report.strain_plots import fit_plot


def test_plot_writes_a_picture(model, tmp_path):
    figure = model.posterior(model.simulate(1, seed=0)[0][0]).plot(
        tmp_path / "p.png", truths={"chirp_mass": 3e5}
    )
    assert len(figure.axes) == 4
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_a_corner_plot_s_titles_clear_its_longest_ticks():
    noise = np.random.default_rng(0).normal(size=(2, 500))
    samples = {"chirp_mass": 1.2 + 1e-5 * noise[0], "geocent_time": 1.3e9 + 1e-3 * noise[1]}
    panel = corner_plot(samples, {}, None).axes[2]
    for axis, start in ((panel.xaxis, "1."), (panel.yaxis, "1")):
        title = axis.label.get_window_extent()
        for tick in axis.get_ticklabels():
            assert tick.get_text().startswith(start) and len(tick.get_text()) > 6
            assert not tick.get_window_extent().overlaps(title)


def test_fit_plot_shows_each_channel_in_units_of_its_noise():
    times = np.arange(-8192, 2048) / 2048
    fit = np.exp(-((times / 0.02) ** 2)) * np.array([[1.0], [2.0]])
    data = np.sqrt(2) * np.sin(2 * np.pi * 50 * times) * np.array([[0.1], [0.4]])
    figure = fit_plot(FittedStrain(["H1", "L1"], 1e9, times, data, fit, 0.0), None)
    assert [axes.get_ylabel() for axes in figure.axes] == ["H1 (sigma)", "L1 (sigma)"]
    np.testing.assert_allclose(
        [axes.lines[1].get_ydata().max() for axes in figure.axes], [10, 5], rtol=0.01
    )
