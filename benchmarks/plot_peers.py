"""Draws each method's accuracy from the reports of beside_peers.py.

python benchmarks/plot_peers.py OUT.png REPORT.json...
"""

import json
import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

KNOWS = "Knows the waveform"
DOES_NOT = "Sees only the coefficients"
COLOURS = {KNOWS: "C0", DOES_NOT: "C1"}
# Each method's label and group, from the top of the plot down.
METHODS = {
    "tfpercival": ("tfpercival", KNOWS),
    "sbi-summaries": ("sbi, given our summaries", KNOWS),
    "bayesflow-summaries": ("BayesFlow, given our summaries", KNOWS),
    "untrained": ("The summaries, with no network", KNOWS),
    "simulator": ("tfpercival as a plain simulator", DOES_NOT),
    "sbi": ("sbi", DOES_NOT),
    "bayesflow": ("BayesFlow", DOES_NOT),
    "paper": ("The paper's recipe", DOES_NOT),
}


def draw(axes: Any, path: Path) -> None:
    reports = json.loads(path.read_text())
    for place, (method, (_, group)) in enumerate(METHODS.items()):
        if method in reports:
            report = reports[method]
            style = {"fmt": "o", "color": COLOURS[group], "label": group}
            axes.errorbar(report["kl"], place, xerr=report["kl_error"], **style)
    axes.set(title=path.stem, xlabel="KL from the exact posterior (nats)", xscale="log")
    axes.grid(alpha=0.3)


def main(out: str, *paths: str) -> None:
    size = (2.4 + 3.6 * len(paths), 3.8)
    figure, (panels,) = plt.subplots(
        1, len(paths), figsize=size, sharex=True, sharey=True, squeeze=False, layout="constrained"
    )
    for axes, path in zip(panels, paths, strict=True):
        draw(axes, Path(path))
    panels[0].set_yticks(range(len(METHODS)), [label for label, _ in METHODS.values()])
    panels[0].invert_yaxis()
    handles, groups = panels[0].get_legend_handles_labels()
    by_group = dict(zip(groups, handles, strict=True))
    figure.legend(by_group.values(), by_group, loc="outside upper center", ncols=2)
    figure.savefig(out, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
