"""From strain to a posterior with a shipped model.

    python examples/quickstart.py [FILE]

Without a file, it makes a LISA signal in noise. It writes posterior.png.
"""

import sys

import numpy as np

import tfpercival as tp

model = tp.load("lisa-nonspinning")

truths = None
if len(sys.argv) > 1:
    strain = tp.read(sys.argv[1])
else:
    truths = {"chirp_mass": 3.3e5, "symmetric_mass_ratio": 0.23}
    frequencies = model.frequencies
    sigma = np.sqrt(tp.lisa_psd(frequencies) / (4 * (frequencies[1] - frequencies[0])))
    signal = tp.taylorf2(np.array([[*truths.values(), 0, 0]]), frequencies)[0]
    signal *= 12 / np.linalg.norm(signal / sigma)
    noise = sigma * (np.random.default_rng(1).normal(size=(len(sigma), 2)) @ [1, 1j])
    strain = tp.FrequencySeries(frequencies, signal + noise)
    print(f"A simulated signal of SNR 12, with {truths}\n")

posterior = model.posterior(strain)
print(posterior.summary())
posterior.plot("posterior.png", truths=truths)
print("\nWrote posterior.png")
