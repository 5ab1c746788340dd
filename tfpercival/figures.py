"""Corner plots, and what every figure shares."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tfpercival.arrays import FloatArray
from tfpercival.extras import require
from tfpercival.priors.prior import unknown_name
from tfpercival.storage.folders import PathLike, atomic_file

_LABELS = {
    "chirp_mass": r"$\mathcal{M}$ ($M_\odot$)",
    "symmetric_mass_ratio": r"$\eta$",
    "mass_ratio": "$q$",
    "mass_1": r"$m_1$ ($M_\odot$)",
    "mass_2": r"$m_2$ ($M_\odot$)",
    "chi_1": r"$\chi_1$",
    "chi_2": r"$\chi_2$",
    "chi_eff": r"$\chi_\mathrm{eff}$",
    "mass_1_source": r"$m_1^\mathrm{source}$ ($M_\odot$)",
    "mass_2_source": r"$m_2^\mathrm{source}$ ($M_\odot$)",
    "snr": "SNR",
    "luminosity_distance": "$d_L$ (Mpc)",
    "theta_jn": r"$\theta_{JN}$",
}


def label(name: str) -> str:
    """The axis label of a parameter. A user's own name stays plain text."""
    return _LABELS.get(name, name.replace("$", r"\$"))


def pyplot() -> Any:
    """Matplotlib's `pyplot`, imported late."""
    return require("matplotlib.pyplot", "plot")


def finish(figure: Any, path: PathLike | None) -> Any:
    """Write a figure to `path`, if there is one, and return it."""
    if path is not None:
        with atomic_file(path) as partial:
            figure.savefig(
                partial, dpi=110, bbox_inches="tight", format=partial.suffix[1:] or "png"
            )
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
        ends = [*np.quantile(values, [3e-4, 1 - 3e-4]), *([] if truth is None else [truth])]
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
