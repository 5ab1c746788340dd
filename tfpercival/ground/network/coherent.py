"""The detectors' `BinnedHarmonics` summed into one channel, and a few terms that describe it.

Each order's residual is projected on cosines of the share of its power that lies below each bin.
Those are orthonormal under the noise, and mean the same for any mass and noise curve.

Arrays have the axes detectors (K), orders (M), bins (B) and events (n).
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.ground.network.binned import BINS
from tfpercival.ground.network.peaks import turned
from tfpercival.ground.search.harmonics import DOMINANT, ORDERS, BinnedHarmonics

_TINY = 1e-12


class Coherent(NamedTuple):
    """The detectors' sum, with the template's gain divided out.

    Attributes:
        residual: Complex, with unit noise, shape (M, B, n).
        own: What is left in each detector once its share of that is taken away, shape (K, M, B, n).
        profiles: Each order's expected whitened amplitude, of unit norm, shape (M, B, n).
        log_reaches: The log of the template's SNR at 1 Mpc in each detector, shape (K, n).
    """

    residual: Tensor
    own: Tensor
    profiles: Tensor
    log_reaches: Tensor


def coherent_sum(
    binned: BinnedHarmonics, log_amplitude: Tensor, frequencies: FloatArray
) -> Coherent:
    """Weigh the detectors by the template's gain in each.

    Args:
        log_amplitude: The template's (B, n), at the bins' `frequencies`.
    """
    log_amplitudes = _log_amplitudes(log_amplitude, frequencies)
    snrs = tf.complex(binned.snr_real, binned.snr_imaginary)
    log_reaches = tf.reduce_logsumexp(2 * (log_amplitudes[DOMINANT] + binned.log_weights), 1) / 2
    log_gains = tf.math.log(tf.abs(snrs) + _TINY) - log_reaches
    log_parts = log_gains[:, None] + binned.log_weights
    shares = tf.complex(tf.sqrt(tf.nn.softmax(2 * log_parts, 0)), 0.0)[:, None]
    each = turned(tf.complex(binned.real, binned.imaginary), -tf.math.angle(snrs)[:, None, None])
    residual = tf.reduce_sum(shares * each, 0)
    log_profiles = log_amplitudes + tf.reduce_logsumexp(2 * log_parts, 0) / 2
    profiles = tf.sqrt(tf.nn.softmax(2 * log_profiles, 1))
    return Coherent(residual, each - shares * residual, profiles, log_reaches)


def cosine_terms(residuals: Tensor, profile: Tensor, count: int) -> Tensor:
    """The first `count` coefficients (C, count, n) of residuals (C, B, n)."""
    power = profile**2
    below = tf.matmul(np.tri(BINS, dtype=np.float32), power) - power / 2
    # This recurrence gives cos(j x) several times as fast as the cosine does.
    cosine = tf.cos(np.pi * tf.transpose(below))
    basis = [1 + 0 * cosine, cosine]
    while len(basis) < count:
        basis.append(2 * cosine * basis[-1] - basis[-2])
    parts = profile * tf.concat([tf.math.real(residuals), tf.math.imag(residuals)], 0)
    sums = tf.matmul(tf.transpose(parts, [2, 0, 1]), tf.stack(basis, 1), transpose_b=True)
    norms = np.sqrt(1 + np.sign(np.arange(count, dtype=np.float32)))
    return tf.complex(*tf.split(tf.transpose(norms * sums, [1, 2, 0]), 2))


def _log_amplitudes(dominant: Tensor, frequencies: FloatArray) -> Tensor:
    """Each order's shape (M, B, n), from the dominant one's (B, n).

    The orders 3 and 4 follow the dominant mode at 2 f / m. The order 1 rings down where that
    mode does. Each is weaker by one power of the orbital speed for each step from 2.
    """
    log_frequencies = np.log(frequencies)
    shapes = []
    for order in ORDERS:
        shifted = log_frequencies - np.log(max(order, 2) / 2)
        moving = np.transpose([np.interp(shifted, log_frequencies, e) for e in np.eye(BINS)])
        # Below the first bin the amplitude goes on as f^(-7/6).
        below = 7 / 6 * np.maximum(log_frequencies[0] - shifted, 0)
        offsets = below + abs(order - 2) / 3 * log_frequencies
        shapes.append(moving.astype(np.float32) @ dominant + offsets[:, None])
    return tf.stack(shapes)
