"""Plots of a posterior's samples and of the fitted strain, and what every figure shares."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.signal

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import require
from tfpercival.io.files import PathLike, atomic_file
from tfpercival.priors.names import label, unknown_name
from tfpercival.problems.protocols import FittedStrain

# The axes of a corner plot leave out this share of the samples at each end.
_TAIL = 3e-4
# Whitened data are shown below this frequency, where most of a binary's power is.
_SHOWN_HIGH = 300.0
# Seconds around the signal's arrival that are shown, and around the event that set the noise level.
_SHOWN = (-0.27, 0.07)
_QUIET = (-2.0, -0.6)


def pyplot() -> Any:
    """Matplotlib's `pyplot`, imported late."""
    return require("matplotlib.pyplot", "plot")


def finish(figure: Any, path: PathLike | None) -> Any:
    """Write a figure to `path`, if there is one, and return it."""
    if path is not None:
        with atomic_file(path) as partial:
            kind = partial.suffix[1:] or "png"
            figure.savefig(partial, dpi=110, bbox_inches="tight", format=kind)
        pyplot().close(figure)
    return figure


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
    """The samples on a Mollweide map, with the longitude rising to the left."""
    figure, axes = pyplot().subplots(
        figsize=(8, 4.4), subplot_kw={"projection": "mollweide"}, layout="constrained"
    )
    eighths = np.arange(1, 8)
    if "ra" in samples:
        longitude, latitude = samples["ra"], samples["dec"]
        ticks = [f"{3 * eighth}h" for eighth in eighths]
        axes.set(xlabel="Right ascension", ylabel="Declination")
    else:
        longitude, latitude = samples["ecliptic_longitude"], samples["ecliptic_latitude"]
        ticks = [f"{45 * eighth}\N{DEGREE SIGN}" for eighth in eighths]
        axes.set(xlabel="Ecliptic longitude", ylabel="Ecliptic latitude")
    axes.scatter(np.pi - longitude, latitude, s=3, alpha=0.25, linewidths=0)
    axes.set_xticks(np.pi - eighths * np.pi / 4, ticks)
    axes.grid(alpha=0.3)
    return finish(figure, path)


def fit_plot(fitted: FittedStrain, path: PathLike | None) -> Any:
    """Each channel's whitened, low-passed data, and the best-fitting waveform."""
    count = len(fitted.channels)
    figure, rows = pyplot().subplots(
        count, figsize=(8, 0.8 + 1.9 * count), sharex=True, squeeze=False, layout="constrained"
    )
    times = fitted.times
    low_pass = scipy.signal.butter(4, _SHOWN_HIGH, fs=1 / (times[1] - times[0]), output="sos")
    data, fits = scipy.signal.sosfiltfilt(low_pass, [fitted.data, fitted.fit])
    shown = (times - fitted.arrival > min(_SHOWN)) & (times - fitted.arrival < max(_SHOWN))
    quiet = (times > min(_QUIET)) & (times < max(_QUIET))
    for axes, channel, strain, fit in zip(rows[:, 0], fitted.channels, data, fits, strict=True):
        sigma = strain[quiet].std()
        axes.plot(times[shown], strain[shown] / sigma, color="0.6", lw=0.9, label="Whitened data")
        axes.plot(times[shown], fit[shown] / sigma, color="C0", lw=1.6, label="Fitted waveform")
        axes.set_ylabel(f"{channel} (sigma)")
    rows[0, 0].legend(loc="upper left", fontsize="small", ncols=2)
    rows[-1, 0].set_xlabel(f"Seconds from GPS {fitted.time:.3f}")
    return finish(figure, path)
