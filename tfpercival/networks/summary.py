"""What a front end hands to a head."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor


# A SavedModel returns a `BestPeak` or an `Outlier` as the columns of one matrix, from which a
# problem makes its warnings. Their order is part of the saved format, and only these two know it.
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


class Summary(NamedTuple):
    """A description of P peaks of each of n posteriors. A plain front end has P = 1.

    Attributes:
        embedding: Learned features, shape (n, P, W).
        log_evidence: A first estimate of each peak's Bayes factor, shape (n, P).
        peaks: What the front end's `Approximation` needs to know of each, shape (n, P, G).
        statistics: A packed `BestPeak` or `Outlier`, shape (n, C).
    """

    embedding: Tensor
    log_evidence: Tensor
    peaks: Tensor
    statistics: Tensor

    @classmethod
    def plain(cls, embedding: Tensor, statistics: Tensor) -> "Summary":
        """The summary of a front end that gives one embedding (n, W)."""
        embedding = embedding[:, None]
        return cls(embedding, tf.zeros_like(embedding[..., 0]), embedding[..., :0], statistics)


class Conditional(NamedTuple):
    """A normal approximation to one coordinate given the earlier ones, which a head corrects.

    Attributes:
        mean, scale: Its centre and standard deviation, shape (n,).
        features: What the head reads to correct it, shape (n, F).
        fit: The best fit that it came from, if any, from which the next conditional starts.
    """

    mean: Tensor
    scale: Tensor
    features: Tensor
    fit: Any = None


class Approximation(Protocol):
    """An untrained approximation to the posterior around packed `peaks` (n, G)."""

    def conditional(
        self, peaks: Tensor, earlier: Sequence[Tensor], previous: Conditional | None
    ) -> Conditional:
        """The coordinate that follows the `earlier` ones. `previous` is that of the last."""


class JointApproximation(Approximation, Protocol):
    """An approximation that can also give all coordinates at once."""

    def gaussian(self, peaks: Tensor, size: int) -> tuple[Tensor, Tensor]:
        """A mean (n, size) and a Cholesky factor (n, size, size) for the leading coordinates."""


@dataclass(frozen=True, eq=False)
class PriorApproximation:
    """The prior's own mean and width in each coordinate, for a front end that finds no peaks."""

    mean: FloatArray
    scale: FloatArray

    def conditional(
        self, peaks: Tensor, earlier: Sequence[Tensor], previous: Conditional | None
    ) -> Conditional:
        ones = tf.ones(tf.shape(peaks)[:1])
        scaled = [(x - float(self.mean[i])) / float(self.scale[i]) for i, x in enumerate(earlier)]
        return Conditional(
            mean=float(self.mean[len(earlier)]) * ones,
            scale=float(self.scale[len(earlier)]) * ones,
            features=tf.stack([ones, *scaled], -1),
        )

    def gaussian(self, peaks: Tensor, size: int) -> tuple[Tensor, Tensor]:
        ones = tf.ones(tf.shape(peaks)[:1])[:, None]
        factor = np.diag(self.scale[:size]).astype(np.float32)
        return ones * self.mean[:size].astype(np.float32), ones[..., None] * factor
