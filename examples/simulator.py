"""Likelihood-free inference: the decay of a ringdown in Laplace noise, from a simulator.

python examples/simulator.py [STEPS]
"""

import sys

import numpy as np

import tfpercival as tp

TIMES = np.linspace(0, 0.02, 24)


def ringdown(theta: np.ndarray, random: np.random.Generator) -> np.ndarray:
    frequency, decay_time = theta.T[..., None]
    signal = np.exp(-TIMES / decay_time) * np.cos(2 * np.pi * frequency * TIMES)
    return signal + random.laplace(0, 0.1, signal.shape)


model = tp.fit(
    prior=tp.Prior(frequency=(150, 350), decay_time=(0.002, 0.01)),
    simulator=ringdown,
    simulations=50_000,
    training=tp.Training(steps=int(sys.argv[1]) if len(sys.argv) > 1 else 2000),
)
model.save("ringdown-model")

observed = ringdown(np.array([[250, 0.004]]), np.random.default_rng(0))[0]
print(tp.load("ringdown-model").posterior(observed).summary())
print(tp.check(model, simulator=ringdown))
