"""The paper's figure 2: how well the covariance ellipse is estimated. Writes figure-2.png.

python examples/paper_figure_2.py [SIGNALS]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import tfpercival as tp

model = tp.load("lisa-nonspinning")
coefficients, truths = model.simulate(int(sys.argv[1]) if len(sys.argv) > 1 else 1000, seed=2)
measures = tp.compare(model, coefficients)
volume = measures["volume_accuracy"]
orientation = measures["orientation_accuracy"]
for name, values in (("volume", volume), ("orientation", orientation)):
    print(
        f"{name} accuracy: median {np.median(values):.4f}, 1% point "
        f"{np.quantile(values, 0.01):.4f}, worst {values.min():.4f}"
    )

figure, axes = plt.subplots(figsize=(8.5, 6.5), layout="constrained")
place = truths["chirp_mass"] / 1e5, truths["symmetric_mass_ratio"]
points = axes.scatter(*place, c=volume, s=(90 / truths["snr"]) ** 2, vmin=0.9, vmax=1)
# A level segment is an exact orientation, and an upright one is off by a right angle.
angle = (1 - orientation) * np.pi / 2
axes.quiver(
    *place,
    np.cos(angle),
    np.sin(angle),
    pivot="middle",
    headaxislength=0,
    headlength=0,
    width=0.0012,
    scale=45,
)
axes.set(
    xlabel=r"Chirp mass ($10^5\,M_\odot$)",
    ylabel=r"$\eta$",
    title="Level segments are exact orientations; larger points have lower SNR",
)
figure.colorbar(points, label="Volume accuracy (the paper's scale runs from 0)", extend="min")
figure.savefig("figure-2.png", dpi=80)
