"""The paper's figure 3: errors in the posterior's mean and width. Writes figure-3.png.

    python examples/paper_figure_3.py [SIGNALS]

The spinning model gets a tenth of the signals, since its exact posteriors cost more.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import tfpercival as tp

count = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
figure, (means, widths) = plt.subplots(2, figsize=(7.5, 6.5), layout="constrained")
for name, signals, columns in (
    ("lisa-nonspinning", count, 2),
    ("lisa-spinning", max(count // 10, 2), 1),
):
    model = tp.load(name)
    measures = tp.compare(model, model.simulate(signals, seed=3)[0])
    for column, parameter in enumerate(model.parameters[:columns]):
        for axes, measure, edge in ((means, "mean_error", 0.005), (widths, "width_error", 0.1)):
            errors = measures[measure][:, column]
            axes.hist(
                np.clip(errors, -edge, edge),
                np.linspace(-edge, edge, 52),
                weights=np.full(signals, 1 / signals),
                histtype="step",
                log=True,
                label=f"{parameter}, {name}",
            )
            median, high, worst = np.quantile(abs(errors), [0.5, 0.99, 1])
            print(
                f"{name} {parameter} |{measure}|: median {median:.2g}, 99% {high:.2g}, worst "
                f"{worst:.2g}"
            )

means.set(
    xlabel="Error of the mean / range of the prior (end bins hold all beyond)",
    ylabel="Share of signals",
)
widths.set(xlabel="log10(estimated / exact standard deviation)", ylabel="Share of signals")
figure.legend(
    *means.get_legend_handles_labels(), loc="outside upper center", fontsize="small", ncols=2
)
figure.savefig("figure-3.png", dpi=90)
