"""Plots of where a source lies on the sky, and of its spins."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tfpercival.core.arrays import FloatArray, Parameters
from tfpercival.core.tables import nearest_turn
from tfpercival.data.files import PathLike
from tfpercival.priors.names import label
from tfpercival.priors.spins import BODIES, is_precessing
from tfpercival.report.figures import finish, pyplot

_TRUTH = {"color": "C3", "marker": "+", "markersize": 14, "markeredgewidth": 2, "linestyle": ""}
# On the whole sky a cross would hide a small mode.
_RING = _TRUTH | {"marker": "o", "markerfacecolor": "none", "markeredgewidth": 1.2}
# The sky gets a close-up if this share of the samples lie within this many degrees of their middle.
_IN_CLOSE_UP = 0.97
_CLOSE_UP = 25.0
# The disc of a spin has this many rings and sectors, all of one prior probability.
_RINGS = 8
_SECTORS = 14


def sky_plot(samples: Parameters, truths: Mapping[str, float], path: PathLike | None) -> Any:
    """The samples on a Mollweide map, with the longitude rising to the left."""
    eighths = np.arange(1, 8)
    if "ra" in samples:
        names = ("ra", "dec")
        titles = ("Right ascension", "Declination")
        ticks = [f"{3 * eighth}h" for eighth in eighths]
    else:
        names = ("ecliptic_longitude", "ecliptic_latitude")
        titles = ("Ecliptic longitude", "Ecliptic latitude")
        ticks = [f"{45 * eighth}\N{DEGREE SIGN}" for eighth in eighths]
    longitude, latitude = (samples[name] for name in names)
    truth = np.array([truths.get(name, np.nan) for name in names])
    is_compact = _is_compact(longitude, latitude)
    figure = pyplot().figure(figsize=(8, 8.4 if is_compact else 4.4), layout="constrained")
    axes = figure.add_subplot(1 + is_compact, 1, 1, projection="mollweide")
    axes.scatter(np.pi - longitude, latitude, s=3, alpha=0.25, linewidths=0)
    axes.plot(np.pi - truth[0] % (2 * np.pi), truth[1], **_RING)
    axes.set_xticks(np.pi - eighths * np.pi / 4, ticks)
    axes.set(xlabel=titles[0], ylabel=titles[1])
    axes.grid(alpha=0.3)
    if is_compact:
        close_up = figure.add_subplot(2, 1, 2)
        _draw_close_up(close_up, longitude, latitude, truth)
        close_up.set(xlabel=f"{titles[0]} (degrees)", ylabel=f"{titles[1]} (degrees)")
    return finish(figure, path)


def spin_plot(samples: Parameters, truths: Mapping[str, float]) -> Any:
    """Each spin's size and tilt if they precess, and otherwise its part along the orbit's axis."""
    if is_precessing(samples):
        return _spin_discs(samples, truths)
    figure, panels = pyplot().subplots(1, 3, figsize=(8, 2.8), layout="constrained")
    for axes, name in zip(panels, ("chi_1", "chi_2", "chi_eff"), strict=True):
        axes.hist(samples[name], 30, histtype="stepfilled", alpha=0.6)
        axes.set(xlabel=label(name), yticks=[])
        if name in truths:
            axes.axvline(truths[name], color=_TRUTH["color"])
    return figure


def _spin_discs(samples: Parameters, truths: Mapping[str, float]) -> Any:
    figure, panels = pyplot().subplots(
        1, 2, figsize=(7, 4.8), subplot_kw={"projection": "polar"}, layout="constrained"
    )
    tilts = np.arccos(np.linspace(1, -1, _SECTORS + 1))
    sizes = np.linspace(0, 1, _RINGS + 1)
    # Each sector is drawn in pieces, so that its edges are round.
    pieces = np.interp(np.linspace(0, _SECTORS, 8 * _SECTORS + 1), np.arange(_SECTORS + 1), tilts)
    for axes, body in zip(panels, BODIES, strict=True):
        counts, _, _ = np.histogram2d(samples[f"a_{body}"], samples[f"tilt_{body}"], [sizes, tilts])
        axes.pcolormesh(pieces, sizes, np.repeat(counts, 8, 1), cmap="Blues", vmin=0)
        axes.plot(truths.get(f"tilt_{body}", np.nan), truths.get(f"a_{body}", np.nan), **_TRUTH)
        axes.set_theta_zero_location("N")
        axes.set_theta_direction(1 if body == 1 else -1)
        axes.set(thetamin=0, thetamax=180, ylim=(0, 1))
        axes.set_title("Heavier body" if body == 1 else "Lighter body")
    return figure


def _is_compact(longitude: FloatArray, latitude: FloatArray) -> bool:
    across = np.cos(latitude) * np.exp(1j * longitude)
    places = np.c_[across.real, across.imag, np.sin(latitude)]
    chords = np.linalg.norm(places - np.median(places, 0), axis=1)
    return bool(0 < np.quantile(chords, _IN_CLOSE_UP) < np.radians(_CLOSE_UP))


def _draw_close_up(
    axes: Any, longitude: FloatArray, latitude: FloatArray, truth: FloatArray
) -> None:
    middle = np.angle(np.exp(1j * longitude).mean()) % (2 * np.pi)

    def near_middle(angle: FloatArray) -> FloatArray:
        return np.degrees(nearest_turn(angle, middle, 2 * np.pi))

    def limits(values: FloatArray) -> FloatArray:
        ends = np.quantile(values, [1 - _IN_CLOSE_UP, _IN_CLOSE_UP])
        return np.asarray(ends + 0.6 * np.ptp(ends) * np.array([-1, 1]))

    across = near_middle(longitude)
    up = np.degrees(latitude)
    axes.scatter(across, up, s=5, alpha=0.3, linewidths=0)
    axes.plot(near_middle(truth[0]), np.degrees(truth[1]), **_TRUTH)
    axes.set(xlim=limits(across)[::-1], ylim=limits(up))
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.3)
