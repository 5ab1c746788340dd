"""The protocol behind which training sees any source of examples, and the stream built on it."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.errors import InputError
from tfpercival.priors.cube import interpolate
from tfpercival.priors.prior import Prior

Examples = tuple[FloatArray, dict[str, FloatArray]]

# Streams for different purposes differ in the high bits of the seed's counter.
TRAINING, PILOT, CHECKING = (purpose << 48 for purpose in range(3))


class Source(Protocol):
    """Turns a seed into examples.

    Attributes:
        on_host: Whether it runs Python code, and so cannot be placed on an accelerator.
    """

    on_host: bool

    def simulate(self, seed: Tensor, count: int) -> tuple[Tensor, Mapping[str, Tensor]]:
        """Data (count, ...) and the float64 value (count,) of each parameter, from a seed (2,)."""


def examples(
    source: Source, seed: Tensor, count: int, names: Sequence[str]
) -> tuple[Tensor, Tensor]:
    """One batch of data and parameters (count, D)."""
    data, values = source.simulate(seed, count)
    return data, tf.stack([values[name] for name in names], -1)


def seeds(seed: int, first: int = TRAINING) -> tf.data.Dataset:
    """The endless sequence of batch seeds, from batch number `first` on."""
    return tf.data.Dataset.counter(first).map(lambda index: tf.stack([np.int64(seed), index]))


def batches(
    source: Source, names: Sequence[str], batch_size: int, seed: int, first: int = TRAINING
) -> tf.data.Dataset:
    """The endless stream of (data, parameters)."""
    stream = seeds(seed, first).map(lambda pair: examples(source, pair, batch_size, names))
    return stream.prefetch(2)


def split_seed(seed: Tensor, count: int) -> list[Tensor]:
    """Independent seeds from one."""
    # TensorFlow hashes the two words together, so adding to the top of the counter is enough.
    return [seed + np.array([0, part << 56]) for part in range(count)]


def draw_parameters(prior: Prior, seed: Tensor, count: int) -> dict[str, Tensor]:
    """Draws from a prior, made by TensorFlow operations on the current device."""
    unit = tf.random.stateless_uniform([len(prior.parameters), count], seed, dtype=tf.float64)
    return prior.from_unit(tf.unstack(unit), interpolate)


def simulate(source: Source, count: int, seed: int, purpose: int) -> Examples:
    """The finite ones among `count` simulations, in NumPy."""
    data, values = source.simulate(tf.constant([seed, purpose], tf.int64), count)
    data = np.asarray(data, float)
    valid = np.isfinite(data.reshape(count, -1)).all(1)
    if valid.sum() < min(count, 10):
        raise InputError(f"{count - valid.sum()} of {count} simulations hold NaN or infinity.")
    return data[valid], {name: np.asarray(column)[valid] for name, column in values.items()}
