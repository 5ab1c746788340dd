"""What the network reads of how the detectors differ, which tells of the inclination.

Arrival times place the source on the sky, and the detectors' amplitudes and phases then say how the
wave is polarised. Arrays have the axes detectors (K) and events (n).
"""

import itertools
from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.instruments.detectors import Detector
from tfpercival.networks.layers import squash
from tfpercival.problems.ground.coherent import Coherent
from tfpercival.problems.ground.harmonics import DOMINANT, BinnedHarmonics

_TINY = 1e-6
# Seconds by which measured delays may exceed the light travel time.
_SPARE_TIME = 1e-3


def sky_features(
    binned: BinnedHarmonics,
    coherent: Coherent,
    detectors: Sequence[Detector],
    frequencies: FloatArray,
) -> list[Tensor]:
    """Rows (F, n) for each detector, each pair and each three of them."""
    snrs = tf.complex(binned.snr_real, binned.snr_imaginary)
    sizes = tf.abs(snrs)
    log_reaches = tf.where(binned.is_on > 0, coherent.log_reaches, -1e3)
    reaches = tf.sqrt(tf.nn.softmax(2 * log_reaches, 0))
    power = coherent.profiles[DOMINANT] ** 2
    hertz = frequencies[:, None].astype(np.float32)
    centre = tf.reduce_sum(power * hertz, 0)
    bandwidth = tf.sqrt(tf.reduce_sum(power * (hertz - centre) ** 2, 0) + 1)
    features = [
        2 * binned.is_on - 1,
        3 * sizes / (tf.norm(sizes, axis=0) + _TINY),
        tf.math.log1p(sizes) - 2,
        3 * reaches,
        2 * tf.math.log(tf.stack([centre / 80, bandwidth / 40])),
    ]
    for count, describe in ((2, _of_pair), (3, _of_three)):
        for group in itertools.combinations(range(len(detectors)), count):
            own = [tf.gather(values, group) for values in (snrs, binned.times, reaches)]
            are_on = tf.reduce_prod(tf.gather(binned.is_on, group), 0)
            features.append(are_on * describe([detectors[index] for index in group], *own))
    return features


def _of_pair(detectors: Sequence[Detector], snrs: Tensor, times: Tensor, reaches: Tensor) -> Tensor:
    """The delay, the ratio of amplitudes and the difference of phases."""
    travel = float(np.linalg.norm(detectors[0].position - detectors[1].position)) + _SPARE_TIME
    delay = (times[0] - times[1]) / travel
    sizes = tf.abs(snrs)
    gains = tf.math.log((sizes + 1) / (tf.norm(sizes, axis=0) * reaches + 1))
    phase = tf.math.angle(snrs[0] * tf.math.conj(snrs[1]))
    # The phase is sure only where both detectors hear the signal.
    sureness = 2 * tf.tanh(tf.reduce_min(sizes, 0) / 4)
    waves = [wave(np.pi * order * delay) for order in (1, 2, 3) for wave in (tf.sin, tf.cos)]
    ratio = 3 * (gains[0] - gains[1])
    return tf.stack([2 * delay, *waves, ratio, sureness * tf.cos(phase), sureness * tf.sin(phase)])


def _of_three(
    detectors: Sequence[Detector], snrs: Tensor, times: Tensor, reaches: Tensor
) -> Tensor:
    """For the two directions that three times allow, how well each circular polarisation fits."""
    baselines = np.array([detector.position - detectors[0].position for detector in detectors[1:]])
    normal = np.cross(*baselines)[:, None].astype(np.float32)
    normal /= np.linalg.norm(normal)
    in_plane = np.linalg.pinv(baselines).astype(np.float32) @ (times[:1] - times[1:])
    squared_height = 1 - tf.reduce_sum(in_plane**2, 0)
    total = tf.reduce_sum(tf.abs(snrs) ** 2, 0) + _TINY
    rows = [squash(3 * squared_height)]
    for side in (1, -1):
        direction = in_plane + side * tf.sqrt(tf.maximum(squared_height, 0)) * normal
        responses = tf.complex(reaches, 0.0) * _patterns(detectors, direction, normal)
        norm = tf.reduce_sum(tf.abs(responses) ** 2, 0) + _TINY
        overlaps = [tf.reduce_sum(each * snrs, 0) for each in (responses, tf.math.conj(responses))]
        right, left = (tf.abs(overlap) ** 2 / norm for overlap in overlaps)
        likeness = tf.abs(tf.reduce_sum(responses**2, 0)) / norm
        rows += [tf.math.log1p(tf.maximum(total - each, 0)) - 2 for each in (right, left)]
        rows += [squash((right - left) / 4), 3 * (right - left) / total, 2 * likeness, 3 * norm]
    return tf.stack(rows)


def _patterns(detectors: Sequence[Detector], direction: Tensor, normal: FloatArray) -> Tensor:
    """F+ + i Fx (K, n) for sources in these directions (3, n), at some polarisation angle."""
    direction = tf.math.l2_normalize(tf.transpose(direction), -1)
    first = tf.math.l2_normalize(tf.linalg.cross(direction, normal.T + 0 * direction), -1)
    axis = tf.complex(first, tf.linalg.cross(direction, first))
    tensors = [detector.tensor.astype(np.complex64) for detector in detectors]
    return tf.stack([tf.reduce_sum((axis @ tensor) * axis, -1) for tensor in tensors])
