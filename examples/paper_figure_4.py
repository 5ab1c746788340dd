"""The paper's figure 4: chirp-mass posteriors of three signals at SNR 2. Writes figure-4.png."""

import matplotlib.pyplot as plt
import numpy as np

import tfpercival as tp

model = tp.load("lisa-weak")
coefficients, truths = model.simulate(3, seed=4)
masses = np.linspace(*model.prior.bounds("chirp_mass"), 768)[:, None]

figure, rows = plt.subplots(3, figsize=(7.5, 6.5), sharex=True, layout="constrained")
for axes, data, truth in zip(rows, coefficients, truths["chirp_mass"], strict=True):
    estimated, exact = (
        np.exp(p.log_prob(masses)) * 1e5 for p in (model.posterior(data), model.brute_force(data))
    )
    axes.fill_between(masses[:, 0] / 1e5, estimated, color="gold", label="Estimated")
    axes.plot(masses / 1e5, exact, "k", lw=1, label="Exact")
    axes.axvline(truth / 1e5, color="red", label="Truth")
    axes.set(ylabel="Density", xlim=(2.4, 4.5), ylim=(0, None))
figure.legend(*rows[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
rows[-1].set_xlabel(r"Chirp mass ($10^5\,M_\odot$)")
figure.savefig("figure-4.png", dpi=90)
