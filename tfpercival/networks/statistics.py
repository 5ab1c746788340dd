"""What a network reports beside a posterior, from which a problem makes its warnings.

A SavedModel returns these as the columns of one matrix (n, C). Their order is part of the saved
format, and only this file knows it.
"""

from typing import NamedTuple

import tensorflow as tf

from tfpercival.core.arrays import Tensor


class BestPeak(NamedTuple):
    """The highest peak of the likelihood that a matched-filter front end found.

    Attributes:
        snr: Its matched-filter signal-to-noise ratio, shape (n,).
        tension: How many standard deviations it lies outside the prior, shape (n,).
        position: Its place in the cube, shape (n, N). N is 0 if the front end does not report it.
    """

    snr: Tensor
    tension: Tensor
    position: Tensor

    def pack(self) -> Tensor:
        return tf.concat([self.snr[:, None], self.tension[:, None], self.position], -1)

    @classmethod
    def unpack(cls, statistics: Tensor) -> "BestPeak":
        """Name the columns of a matrix, or the entries of one row."""
        return cls(statistics[..., 0], statistics[..., 1], statistics[..., 2:])


class Outlier(NamedTuple):
    """How many standard deviations (n,) the data's farthest entry lies from the simulations."""

    deviation: Tensor

    def pack(self) -> Tensor:
        return self.deviation[:, None]

    @classmethod
    def unpack(cls, statistics: Tensor) -> "Outlier":
        return cls(statistics[..., 0])
