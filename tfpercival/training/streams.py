"""The protocol behind which training sees any simulation, and the `tf.data` stream built on it."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.core.errors import InputError
from tfpercival.core.protocols import Examples
from tfpercival.priors.cube import interpolate
from tfpercival.priors.prior import Prior

# Streams for different purposes differ in the high bits of the seed's counter.
TRAINING, PILOT, CHECKING = (purpose << 48 for purpose in range(3))
HELD_OUT = CHECKING + 1


class Stream(Protocol):
    """Turns a seed into a batch of examples.

    Attributes:
        on_host: Whether it runs Python code, and so cannot be placed on an accelerator.
    """

    on_host: bool

    def simulate(self, seed: Tensor, count: int) -> tuple[Tensor, Mapping[str, Tensor]]:
        """Inputs (count, ...), and each parameter's float64 values (count,), from a seed (2,)."""


def one_batch(
    stream: Stream, seed: Tensor, count: int, names: Sequence[str]
) -> tuple[Tensor, Tensor]:
    """Inputs, and parameters (count, D)."""
    inputs, truths = stream.simulate(seed, count)
    return inputs, tf.stack([truths[name] for name in names], -1)


def seeds(seed: int, first: int = TRAINING) -> tf.data.Dataset:
    """The endless sequence of batch seeds, from batch number `first` on."""
    return tf.data.Dataset.counter(first).map(lambda index: tf.stack([np.int64(seed), index]))


def batches(
    stream: Stream, names: Sequence[str], batch_size: int, seed: int, first: int = TRAINING
) -> tf.data.Dataset:
    """The endless dataset of (inputs, parameters)."""
    dataset = seeds(seed, first).map(lambda pair: one_batch(stream, pair, batch_size, names))
    return dataset.prefetch(2)


def split_seed(seed: Tensor, count: int) -> list[Tensor]:
    """Independent seeds from one."""
    # TensorFlow hashes the two words together, so adding to the top of the counter is enough.
    return [seed + np.array([0, part << 56]) for part in range(count)]


def draw_parameters(prior: Prior, seed: Tensor, count: int) -> dict[str, Tensor]:
    """Draws from a prior, made by TensorFlow operations on the current device."""
    unit = tf.random.stateless_uniform([len(prior.parameters), count], seed, dtype=tf.float64)
    return prior.from_unit(tf.unstack(unit), interpolate)


def draw_examples(stream: Stream, count: int, seed: int, purpose: int) -> Examples:
    """The finite ones among `count` simulations, in NumPy."""
    inputs, truths = stream.simulate(tf.constant([seed, purpose], tf.int64), count)
    examples = Examples(np.asarray(inputs, float), {k: np.asarray(v) for k, v in truths.items()})
    valid = np.isfinite(examples.inputs.reshape(count, -1)).all(1)
    if valid.sum() < min(count, 10):
        raise InputError(f"{count - valid.sum()} of {count} simulations hold NaN or infinity.")
    return examples.take(valid)
