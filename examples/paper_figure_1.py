"""The paper's figure 1: estimated and exact posteriors of five signals. Writes figure-1.png."""

import matplotlib.pyplot as plt
import numpy as np

import tfpercival as tp

model = tp.load("lisa-nonspinning")
coefficients, truths = model.simulate(5, seed=1)
# A contour this far below a Gaussian's peak holds as much as three sigma does in one dimension.
THREE_SIGMA = np.log(1 - 0.9973)
UNIT = 1e5

layout = "MMMM.ab;XXXXEab;XXXXEcd;XXXXEcd;XXXXEe.;XXXXEe."
figure, axes = plt.subplot_mosaic(
    layout, figsize=(12, 7), layout="constrained", width_ratios=[1] * 5 + [2] * 2
)
for index, letter in enumerate("abcde"):
    estimated = model.posterior(coefficients[index])
    exact = model.brute_force(coefficients[index])
    spans = exact.mean() + np.outer(
        np.linspace(-5.5, 5.5, 121), np.sqrt(np.diag(exact.covariance()))
    )
    grid = np.stack(np.meshgrid(*spans.T), -1)
    mass = spans[:, 0] / UNIT
    eta = spans[:, 1]
    for posterior, style in (
        (estimated, {"color": "gold", "lw": 3}),
        (exact, {"color": "k", "lw": 0.8}),
    ):
        density = np.exp(posterior.log_prob(grid))
        for panel in (axes["X"], axes[letter]):
            level = density.max() * np.exp(THREE_SIGMA)
            panel.contour(
                mass, eta, density, [level], colors=style["color"], linewidths=style["lw"]
            )
        axes["M"].plot(mass, density.sum(0) * (eta[1] - eta[0]) * UNIT, **style)
        axes["E"].plot(density.sum(1) * (mass[1] - mass[0]) * UNIT, eta, **style)
    truth = truths["chirp_mass"][index] / UNIT, truths["symmetric_mass_ratio"][index]
    for panel in (axes["X"], axes[letter]):
        panel.plot(*truth, ".", color="red")
    axes["X"].annotate(letter, truth, (12, -4), textcoords="offset points")
    axes[letter].set_title(f"{letter}: SNR {truths['snr'][index]:.1f}", fontsize="medium")
    axes[letter].locator_params(nbins=3)

axes["X"].set(
    xlim=(2.4, 4.5), ylim=(0.2, 0.25), xlabel=r"Chirp mass ($10^5\,M_\odot$)", ylabel=r"$\eta$"
)
axes["M"].set(
    xlim=(2.4, 4.5), xticks=[], yticks=[], title="Estimated (yellow), exact (black), truth (red)"
)
axes["E"].set(ylim=(0.2, 0.25), xticks=[], yticks=[])
figure.savefig("figure-1.png", dpi=90)
