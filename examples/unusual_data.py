"""What the warnings say about data that a model was not trained for."""

import warnings

import numpy as np

import tfpercival as tp

model = tp.load("lisa-nonspinning")
frequencies = model.frequencies
sigma = np.sqrt(tp.lisa_psd(frequencies) / (4 * (frequencies[1] - frequencies[0])))
noise = sigma * (np.random.default_rng(0).normal(size=(len(sigma), 2)) @ [1, 1j])


def signal(chirp_mass: float, snr: float) -> np.ndarray:
    strain = tp.taylorf2(np.array([[chirp_mass, 0.22, 0, 0]]), frequencies)[0]
    return snr * strain / np.linalg.norm(strain / sigma)


cases = {
    "An ordinary signal": signal(3e5, 12) + noise,
    "Noise alone": noise,
    "SNR 40": signal(3e5, 40) + noise,
    "A chirp mass below the prior": signal(2.37e5, 14) + noise,
    "Louder noise": signal(3e5, 12) + 1.3 * noise,
    "Strain times 1e21": 1e21 * (signal(3e5, 12) + noise),
}
# The same messages are also raised as Python warnings.
warnings.simplefilter("ignore", tp.PosteriorWarning)
for name, strain in cases.items():
    messages = model.posterior(tp.FrequencySeries(frequencies, strain)).warnings
    lines = [f"[{message.code}] {message}" for message in messages]
    print(f"{name}:", *(lines or ["No warning."]), sep="\n  ")
