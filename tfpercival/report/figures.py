"""The corner plot, and what every figure shares."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.data.files import PathLike, atomic_file
from tfpercival.priors.names import label, unknown_name

# The axes of a corner plot leave out this share of the samples at each end.
_TAIL = 2e-3
# Ticks between these powers of ten are written without a common factor.
_PLAIN_POWERS = (-5, 10)
# An axis's title lies this share of a panel beyond its ticks.
_GAP = 0.04


def pyplot() -> Any:
    """Matplotlib's `pyplot`, imported late because an answer without a plot should not wait."""
    import matplotlib.pyplot

    return matplotlib.pyplot


def finish(figure: Any, path: PathLike | None) -> Any:
    """Write a figure to `path`, if there is one, and return it."""
    if path is not None:
        with atomic_file(path) as partial:
            kind = partial.suffix[1:] or "png"
            figure.savefig(partial, dpi=110, bbox_inches="tight", format=kind)
        pyplot().close(figure)
    return figure


def truths_among(
    names: Collection[str], given: Mapping[str, float] | None, injected: Mapping[str, float]
) -> dict[str, float]:
    """The truths to mark: those that a user gave, or else those that came with an injection."""
    if given is None:
        return {name: injected[name] for name in names if name in injected}
    for name in given:
        if name not in names:
            raise unknown_name(name, names)
    return dict(given)


def corner_plot(
    samples: Mapping[str, FloatArray], truths: Mapping[str, float], path: PathLike | None
) -> Any:
    """Marginals with their 90% intervals, and contours that hold 50% and 90% of the samples."""
    import corner

    marked = [truths.get(name) for name in samples]
    ranges = []
    for values, truth in zip(samples.values(), marked, strict=True):
        ends = [*np.quantile(values, [_TAIL, 1 - _TAIL]), *([] if truth is None else [truth])]
        ranges.append((min(ends), max(ends)))
    side = 1.2 + 2.1 * max(len(samples), 1.6)
    figure = corner.corner(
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
        quiet=True,
        fig=pyplot().figure(figsize=(side, side)),
    )
    panels = np.reshape(figure.axes, (len(samples), -1))
    _clear_ticks([axes.xaxis for axes in panels[-1]])
    _clear_ticks([axes.yaxis for axes in panels[1:, 0]])
    return finish(figure, path)


def _clear_ticks(edge: list[Any]) -> None:
    """Write the ticks of one edge's axes in full, and move their titles beyond the longest."""
    depth = 0.0
    for axis in edge:
        axis.axes.ticklabel_format(axis=axis.axis_name, useOffset=False, scilimits=_PLAIN_POWERS)
        for text in axis.get_ticklabels():
            box = text.get_window_extent().transformed(axis.axes.transAxes.inverted())
            depth = min(depth, box.y0 if axis.axis_name == "x" else box.x0)
    for axis in edge:
        place = (0.5, depth - _GAP)
        axis.set_label_coords(*(place if axis.axis_name == "x" else place[::-1]))
