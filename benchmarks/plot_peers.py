"""Draws time against accuracy from the reports of beside_peers.py.

python benchmarks/plot_peers.py OUT.png REPORT.json...
"""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt

out, *paths = sys.argv[1:]
figure, panels = plt.subplots(
    1, len(paths), figsize=(4.4 * len(paths), 3.8), sharey=True, squeeze=False, layout="constrained"
)
for axes, path in zip(panels[0], paths, strict=True):
    for method, report in json.loads(Path(path).read_text()).items():
        axes.errorbar(report["seconds"], report["kl"], report["kl_error"], fmt="o", label=method)
    axes.set(
        title=Path(path).stem,
        xlabel="Seconds of training on one core",
        yscale="log",
        xlim=(0, 1.2 * axes.get_xlim()[1]),
    )
panels[0, 0].set_ylabel("KL from the exact posterior (nats)")
panels[0, 0].legend(loc="center left")
figure.savefig(out, dpi=90)
