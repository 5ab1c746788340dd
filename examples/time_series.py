"""A convolutional network on whitened time series, checked against the exact posterior.

    python examples/time_series.py [STEPS]

There is no reduced basis and no matched filter here. It writes time-series.png.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import logsumexp

import tfpercival as tp

LENGTH = 768
DT = 48.0
SNR = 12.0
FREQUENCIES = np.fft.rfftfreq(LENGTH, DT)
IN_BAND = (FREQUENCIES > 1.2e-3) & (FREQUENCIES < 1e-2)
prior = tp.Prior(chirp_mass=(3.6e5, 4.4e5), symmetric_mass_ratio=(0.22, 0.25))


def signals(theta: np.ndarray) -> np.ndarray:
    """Whitened inspirals (n, LENGTH) that coalesce shortly before the series ends."""
    f = FREQUENCIES[IN_BAND]
    spectrum = np.zeros((len(theta), len(FREQUENCIES)), complex)
    spectrum[:, IN_BAND] = (
        tp.taylorf2(np.c_[theta, 0 * theta], f)
        * np.exp(2j * np.pi * f * 3000)
        / np.sqrt(tp.lisa_psd(f))
    )
    series = np.fft.irfft(spectrum)
    return SNR * series / np.linalg.norm(series, axis=-1, keepdims=True)


def simulator(theta: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return signals(theta) + random.standard_normal((len(theta), LENGTH), np.float32)


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 3000
model = tp.fit(
    prior=prior,
    simulator=simulator,
    front_end=tp.Convolutional(),
    training=tp.Training(steps=steps, batch_size=256),
)

# The exact posterior, on a grid: in white noise the log likelihood is an inner product.
edges = [np.linspace(*prior.bounds(name), 161) for name in prior.parameters]
grid = np.stack(np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij"), -1)
cell = np.prod([e[1] - e[0] for e in edges])
truth = prior.sample(500, seed=1)
data = simulator(truth, np.random.default_rng(2))
log_likelihood = data @ signals(grid.reshape(-1, 2)).T
log_total = logsumexp(log_likelihood, -1) + np.log(cell)
exact = np.sum(data * signals(truth), -1) - log_total
excess = exact - model.posterior(data).log_prob(truth)
print(f"KL from exact: {excess.mean():.3f} +/- {excess.std() / np.sqrt(len(excess)):.3f} nats")
print(f"Returning the prior would score {np.mean(exact - prior.log_prob(truth)):.2f}")

figure, panels = plt.subplots(1, 3, figsize=(11, 3.8), layout="constrained")
for row, axes in enumerate(panels):
    densities = (
        model.posterior(data[row]).log_prob(grid),
        log_likelihood[row].reshape(grid.shape[:2]),
    )
    for density, colour, width in zip(densities, ("gold", "k"), (3, 1), strict=True):
        axes.contour(
            grid[..., 0] / 1e5,
            grid[..., 1],
            density - density.max(),
            np.log([0.1, 0.5]),
            colors=colour,
            linewidths=width,
            linestyles="-",
        )
    mass, eta = truth[row] / [1e5, 1]
    axes.plot(mass, eta, "r.")
    axes.set(
        xlim=(mass - 0.07, mass + 0.07),
        ylim=(eta - 0.003, eta + 0.003),
        xlabel=r"Chirp mass ($10^5\,M_\odot$)",
    )
panels[0].set_ylabel(r"$\eta$")
figure.suptitle("50% and 90% regions: network (yellow) and exact (black)")
figure.savefig("time-series.png", dpi=90)
