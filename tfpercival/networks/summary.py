"""What a front end hands to a head."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor


class Summary(NamedTuple):
    """A description of P candidate modes of each posterior. A plain front end has P = 1.

    Attributes:
        embedding: Learned features, shape (n, P, W).
        log_evidence: A first estimate of each mode's Bayes factor, shape (n, P).
        peaks: What the front end's `Guide` needs to know of each mode, shape (n, P, G).
        checks: Statistics that tell whether the data resemble the training data, shape (n, C).
    """

    embedding: Tensor
    log_evidence: Tensor
    peaks: Tensor
    checks: Tensor

    @classmethod
    def plain(cls, embedding: Tensor, checks: Tensor) -> "Summary":
        """The summary of a front end that gives one embedding (n, W)."""
        embedding = embedding[:, None]
        return cls(embedding, tf.zeros_like(embedding[..., 0]), embedding[..., :0], checks)


class Hint(NamedTuple):
    """A first guess at one coordinate given the earlier ones, which a head corrects."""

    mean: Tensor
    scale: Tensor
    features: Tensor
    state: Any


class Guide(Protocol):
    """Gives a head its first guesses. `peaks` has shape (n, G)."""

    def hint(self, peaks: Tensor, earlier: Sequence[Tensor], previous: Hint | None) -> Hint:
        """The hint for the coordinate after `earlier`; `previous` is the hint before."""


class GaussianGuide(Guide, Protocol):
    """A guide that can also guess all coordinates at once."""

    def gaussian(self, peaks: Tensor, size: int) -> tuple[Tensor, Tensor]:
        """A mean (n, size) and a Cholesky factor (n, size, size) for the leading coordinates."""


@dataclass(frozen=True, eq=False)
class PriorGuide:
    """Guesses the prior's own mean and width in each coordinate."""

    mean: FloatArray
    scale: FloatArray

    def hint(self, peaks: Tensor, earlier: Sequence[Tensor], previous: Hint | None) -> Hint:
        index = len(earlier)
        ones = tf.ones(tf.shape(peaks)[:1])
        scaled = [(x - float(self.mean[i])) / float(self.scale[i]) for i, x in enumerate(earlier)]
        features = tf.stack([ones, *scaled], -1)
        return Hint(float(self.mean[index]) * ones, float(self.scale[index]) * ones, features, None)

    def gaussian(self, peaks: Tensor, size: int) -> tuple[Tensor, Tensor]:
        ones = tf.ones(tf.shape(peaks)[:1])[:, None]
        factor = np.diag(self.scale[:size]).astype(np.float32)
        return ones * self.mean[:size].astype(np.float32), ones[..., None] * factor
