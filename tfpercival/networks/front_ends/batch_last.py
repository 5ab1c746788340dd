"""Operations on tensors that keep the batch on their last axis.

A peak is described by many short vectors and small matrices. With the batch last, the arithmetic
on each entry is one vectorised loop.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor

# Unrolling longer sums, such as those over 40 frequency bins, makes training four times slower.
_LONGEST_UNROLLED = 8


def as_rows(values: Tensor) -> Tensor:
    """Flatten all axes but the batch."""
    return tf.reshape(values, [int(np.prod(values.shape[:-1].as_list())), -1])


def sum_over(values: Tensor, axis: int) -> Tensor:
    """The sum over an axis. A short one is unrolled, so that XLA fuses it with its neighbours."""
    if values.shape[axis] > _LONGEST_UNROLLED:
        return tf.reduce_sum(values, axis)
    return tf.add_n(tf.unstack(values, axis=axis))


def upper_triangle(matrices: Tensor, offset: int) -> Tensor:
    """The entries of matrices (K, K, n) from the diagonal `offset` upwards, as rows."""
    size = matrices.shape[0]
    return tf.gather(as_rows(matrices), np.flatnonzero(np.triu(np.ones((size, size)), offset)))


def pack(fields: Iterable[Tensor]) -> Tensor:
    """Several tensors side by side, in a matrix (n, G) that has the batch first."""
    return tf.transpose(tf.concat([as_rows(field) for field in fields], 0))


def unpack(matrix: Tensor, shapes: Sequence[tuple[int, ...]]) -> list[Tensor]:
    """The inverse of `pack`, given each field's shape without the batch."""
    parts = tf.split(tf.transpose(matrix), [int(np.prod(shape)) for shape in shapes])
    return [tf.reshape(part, [*shape, -1]) for part, shape in zip(parts, shapes, strict=True)]
