"""Plots the validation loss that a model recorded while it trained.

python benchmarks/validation_curve.py MODEL PICTURE
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from tfpercival.data.stored.model_folders import find_model, read_metadata
from tfpercival.training.loop import EPOCH_STEPS

# The first losses would hide how the curve ends.
SHOWN_NATS = 2.0

name, picture = sys.argv[1:]
training = read_metadata(find_model(name))["training"]
losses = np.array(training["validation_curve"])
steps = EPOCH_STEPS * np.arange(1, len(losses) + 1)
figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
axes.plot(steps, losses)
axes.set_xlabel(f"steps of {training['batch_size']} examples")
axes.set_ylabel("validation loss, in nats")
axes.set_ylim(losses.min() - 0.05 * SHOWN_NATS, losses.min() + SHOWN_NATS)
axes.set_title(name)
axes.grid(alpha=0.3)
figure.savefig(picture, dpi=110)
for quarter in np.array_split(np.arange(len(losses)), 4):
    print(f"after {steps[quarter[-1]]} steps: {losses[quarter[-1]]:.3f}")
