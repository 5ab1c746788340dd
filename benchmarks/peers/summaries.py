"""What the untrained matched-filter front end knows of a signal, in a form that any flow can use.

A peer gets the two things that our own network gets. The first is the features of each peak. The
second is the front end's approximation q to the posterior, which our head only corrects. A flow
cannot start from q, so the parameters are restated as their normal scores under it,

    z_i = Phi^-1(Q(x_i | x_1 ... x_{i-1})),

where Q is a conditional CDF of q. A flow that gives a standard normal z has then given q itself.
"""

from typing import NamedTuple

import numpy as np
import scipy.stats
import tensorflow as tf
from scipy.special import ndtr, ndtri, softmax

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.networks.estimator import Estimator

# As in our head, q has a faint wide normal beside each narrow one, and a faint uniform component.
SHARES = np.array([0.95, 0.05])
WIDTHS = np.array([1.0, 3.0])
UNIFORM_SHARE = 1e-3
# A normal's centre stays within this many widths of the cube, where its CDF has digits left.
REACH = 5.0
PIECE = 2000


class Summaries(NamedTuple):
    """Features (n, F), normal scores (n, D), and ln |dz / d theta| (n,)."""

    features: FloatArray
    scores: FloatArray
    log_jacobian: FloatArray


def summarise(estimator: Estimator, data: FloatArray, theta: FloatArray) -> Summaries:
    """The summaries of coefficients (n, d) whose parameters are `theta` (n, D)."""
    describe = tf.function(lambda *inputs: _describe(estimator, *inputs), jit_compile=True)
    x, to_cube = estimator.cube.locate(theta)
    parts = []
    for start in range(0, len(data), PIECE):
        rows = slice(start, start + PIECE)
        described = describe(data[rows], np.float32(x[rows]))
        features, log_evidence, means, scales = (np.array(part, float) for part in described)
        scores, to_scores = _normal_scores(x[rows], log_evidence, means, scales)
        parts.append(
            Summaries(_in_order(features, log_evidence), scores, to_scores + to_cube[rows])
        )
    return Summaries(*map(np.concatenate, zip(*parts, strict=True)))


def _describe(estimator: Estimator, data: Tensor, x: Tensor) -> list[Tensor]:
    """Each peak's features (n, P, F), log evidence (n, P), and conditionals at x (n, P, D)."""
    finder = estimator.front_end.finder
    peaks = finder.find(data)
    columns = tf.unstack(tf.repeat(x, finder.search.peaks, axis=0), axis=-1)
    conditionals = []
    previous = None
    for index in range(len(columns)):
        previous = finder.phase_map.conditional(peaks.packed, columns[:index], previous)
        conditionals.append(previous)
    means = tf.stack([conditional.mean for conditional in conditionals], -1)
    scales = tf.stack([conditional.scale for conditional in conditionals], -1)
    shape = [len(data), finder.search.peaks, -1]
    features, means, scales = (tf.reshape(part, shape) for part in (peaks.features, means, scales))
    return [features, peaks.log_evidence, means, scales]


def _in_order(features: FloatArray, log_evidence: FloatArray) -> FloatArray:
    """One row for each signal, with each peak's features and weight, from the highest peak down."""
    deficit = log_evidence - log_evidence.max(-1, keepdims=True)
    described = np.dstack([features, np.tanh(deficit / 8), softmax(deficit, -1)])
    order = np.argsort(-deficit, -1)[..., None]
    return np.float32(np.take_along_axis(described, order, 1).reshape(len(features), -1))


def _normal_scores(
    x: FloatArray, log_evidence: FloatArray, means: FloatArray, scales: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The scores z (n, D) of points x (n, D) of the cube, and ln |dz / dx| = ln q(x) / phi(z)."""
    weights = (1 - UNIFORM_SHARE) * softmax(log_evidence, -1)
    scores = np.empty_like(x)
    for index, column in enumerate(x.T):
        density, cdf = _conditional(column, means[..., index], scales[..., index])
        below = np.sum(weights * cdf, -1) + UNIFORM_SHARE * column
        share = below / (weights.sum(-1) + UNIFORM_SHARE)
        scores[:, index] = ndtri(np.clip(share, 1e-12, 1 - 1e-12))
        weights = weights * density
    log_density = np.log(weights.sum(-1) + UNIFORM_SHARE)
    return scores, log_density - scipy.stats.norm.logpdf(scores).sum(-1)


def _conditional(
    x: FloatArray, means: FloatArray, scales: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The density and CDF (n, P) at x (n,) of each peak's two normals, truncated to [0, 1]."""
    means = np.clip(means, -REACH * scales, 1 + REACH * scales)[..., None]
    scales = scales[..., None] * WIDTHS
    offset = (x[:, None, None] - means) / scales
    before = ndtr(-means / scales)
    inside = ndtr((1 - means) / scales) - before
    density = scipy.stats.norm.pdf(offset) / (scales * inside)
    return density @ SHARES, (ndtr(offset) - before) / inside @ SHARES
