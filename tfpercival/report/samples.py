"""Plots of a posterior's samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.extras import require
from tfpercival.io.files import PathLike
from tfpercival.priors.names import label, unknown_name
from tfpercival.report.figures import finish, pyplot

# The axes of a corner plot leave out this share of the samples at each end.
_TAIL = 3e-4


def corner_plot(
    samples: Mapping[str, FloatArray], truths: Mapping[str, float] | None, path: PathLike | None
) -> Any:
    """Marginals with their 90% intervals, and contours that hold 50% and 90% of the samples."""
    for name in truths or ():
        if name not in samples:
            raise unknown_name(name, samples)
    marked = [(truths or {}).get(name) for name in samples]
    ranges = []
    for values, truth in zip(samples.values(), marked, strict=True):
        ends = [*np.quantile(values, [_TAIL, 1 - _TAIL]), *([] if truth is None else [truth])]
        ranges.append((min(ends), max(ends)))
    side = 1.2 + 2.1 * max(len(samples), 1.6)
    figure = require("corner", "plot").corner(
        np.stack(list(samples.values()), -1),
        labels=[label(name) for name in samples],
        range=ranges,
        truths=marked if truths else None,
        bins=40,
        smooth=0.8,
        levels=(0.5, 0.9),
        quantiles=(0.05, 0.95),
        color="C0",
        truth_color="C3",
        plot_datapoints=False,
        fill_contours=True,
        max_n_ticks=4,
        labelpad=0.08,
        quiet=True,
        fig=pyplot().figure(figsize=(side, side)),
    )
    return finish(figure, path)


def sky_plot(samples: Mapping[str, FloatArray], path: PathLike | None) -> Any:
    """The samples on a Mollweide map, with right ascension rising to the left."""
    figure, axes = pyplot().subplots(
        figsize=(8, 4.4), subplot_kw={"projection": "mollweide"}, layout="constrained"
    )
    axes.scatter(np.pi - samples["ra"], samples["dec"], s=3, alpha=0.25, linewidths=0)
    hours = np.arange(3, 24, 3)
    axes.set_xticks(np.pi - hours * np.pi / 12, [f"{hour}h" for hour in hours])
    axes.set(xlabel="Right ascension", ylabel="Declination")
    axes.grid(alpha=0.3)
    return finish(figure, path)
