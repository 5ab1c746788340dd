"""The matched-filter front end for weak signals, whose posteriors have too many modes to list."""

import keras
import numpy as np
import tensorflow as tf
from scipy.stats import qmc

from tfpercival.core.arrays import Tensor
from tfpercival.networks.heads.histogram import bin_corners
from tfpercival.networks.layers import Constants
from tfpercival.networks.summary import Summary
from tfpercival.priors.binary import free_dimensions, waveform_rows
from tfpercival.priors.cube import UnitCube
from tfpercival.waveforms.roman.reduced import Roman

# Overlaps at which the learned response may bend.
_KNOTS = (-1.0, 1.0, 3.0)


class PooledFrontEnd(keras.layers.Layer):
    """Spreads templates through each bin of a histogram, and pools their overlaps into its logit.

    The response to an overlap starts as the log likelihood of Gaussian noise, and each template's
    weight as the prior's density. Training corrects both.
    """

    def __init__(
        self, roman: Roman, space: UnitCube, bins: int, random: np.random.Generator
    ) -> None:
        super().__init__()
        size = len(space.parameters)
        corners = bin_corners(bins, size)
        budget = 4096 if free_dimensions(space.prior) <= 2 else 16384
        self.per_bin = 2 ** int(np.log2(max(budget / len(corners), 1)))
        x = qmc.Sobol(space.size, seed=random).random(
            2 ** int(np.ceil(np.log2(len(corners) * self.per_bin)))
        )
        x = x[: len(corners) * self.per_bin]
        x[:, :size] = (
            np.repeat(corners, self.per_bin, 0) + (x[:, :size] if self.per_bin > 1 else 0.5) / bins
        )
        values = space.values(x)
        log_prior = space.log_prior(values).numpy()
        templates = np.nan_to_num(roman.coefficients(waveform_rows(values)))
        self.snr = space.prior.bounds("snr")
        self.arrays = Constants(
            {
                "bank": templates.T.astype(np.float16),
                "log_prior": np.maximum(log_prior, -1e4).astype(np.float32),
            }
        )
        self.bias = self.add_weight(shape=(len(x),), initializer="zeros")
        self.response = self.add_weight(shape=(len(_KNOTS) + 1,), initializer="zeros")
        self.built = True

    def summarize(self, data: Tensor, training: bool) -> Summary:
        data = tf.clip_by_value(data, -1e4, 1e4)  # Wrong units get a warning, not an overflow.
        overlap = tf.cast(data, tf.float32) @ tf.cast(self.arrays.get("bank"), tf.float32)
        snr = tf.clip_by_value(overlap, *self.snr)
        logits = (snr + self.response[0]) * overlap - snr**2 / 2
        for index, knot in enumerate(_KNOTS, 1):
            logits += self.response[index] * tf.nn.relu(overlap - knot)
        # Each weight sees few examples, so it moves slowly.
        logits += self.arrays.get("log_prior") + 0.05 * self.bias
        shape = [-1, overlap.shape[-1] // self.per_bin, self.per_bin]
        return Summary.plain(tf.reduce_logsumexp(tf.reshape(logits, shape), -1), overlap[:, :0])
