"""The P-P plot, and the maps of a forecast."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.stats

from tfpercival.core.arrays import FloatArray
from tfpercival.data.files import PathLike
from tfpercival.diagnostics.coverage import coverage_table
from tfpercival.diagnostics.forecasts import FISHER_FACTOR
from tfpercival.priors.names import label
from tfpercival.report.figures import finish, pyplot


def pp_plot(ranks: Mapping[str, FloatArray], path: PathLike | None) -> Any:
    """The P-P plot and its departure from the diagonal, with 1, 2 and 3 sigma bands."""
    figure, (whole, departure) = pyplot().subplots(1, 2, figsize=(10, 4.6), layout="constrained")
    levels = np.linspace(0, 1, 201)
    count = len(next(iter(ranks.values())))
    table = coverage_table(ranks)
    for axes, base in ((whole, 0), (departure, levels)):
        for share in (0.683, 0.954, 0.997):
            low, high = np.array(scipy.stats.binom.interval(share, count, levels)) / count
            axes.fill_between(levels, low - base, high - base, color="k", alpha=0.1, lw=0)
        for name, values in ranks.items():
            text = f"{label(name)} (p = {table[name]['p_value']:.2g})"
            axes.plot(levels, np.mean(values[:, None] <= levels, 0) - base, label=text, lw=1.2)
        axes.set(xlabel="Credible level", xlim=(0, 1))
    whole.set(ylabel=f"Share of {count} truths below it", ylim=(0, 1))
    departure.set(ylabel="Share minus level")
    whole.legend(fontsize="small")
    return finish(figure, path)


def forecast_plot(
    edges: Mapping[str, FloatArray],
    maps: Mapping[str, Mapping[str, FloatArray]],
    path: PathLike | None,
) -> Any:
    """For each parameter: its error, the Fisher error over it, and where Fisher fails."""
    figure, rows = pyplot().subplots(
        len(maps), 3, figsize=(13, 3.2 * len(maps)), squeeze=False, layout="constrained"
    )
    across, up = map(label, edges)
    is_logarithmic = any(np.ptp(np.diff(each)) > 1e-6 * np.ptp(each) for each in edges.values())

    def draw(axes: Any, title: str, values: FloatArray, **style: Any) -> None:
        figure.colorbar(axes.pcolormesh(*edges.values(), values.T, **style), ax=axes)
        axes.set(title=title, xlabel=across, ylabel=up)
        axes.ticklabel_format(scilimits=(-3, 4))
        if is_logarithmic:
            axes.set(xscale="log", yscale="log")

    for (left, middle, right), (name, own) in zip(rows, maps.items(), strict=True):
        log_ratio = np.log10(own["fisher"] / own["error"])
        most = max(np.nanmax(abs(log_ratio)), np.log10(FISHER_FACTOR))
        draw(left, f"Error of {label(name)}", own["error"], norm="log" if is_logarithmic else None)
        draw(middle, "log10(Fisher error / error)", log_ratio, cmap="RdBu_r", vmin=-most, vmax=most)
        fails = own["fisher_fails"]
        draw(right, "Share where Fisher is off by 25%", fails, cmap="magma_r", vmin=0, vmax=1)
    return finish(figure, path)
