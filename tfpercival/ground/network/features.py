"""What the precessing network reads of `BinnedHarmonics`: few numbers, in the data's own frame.

Arrival times place the source on the sky, and the detectors' amplitudes and phases then say how the
wave is polarised. Arrays have the axes detectors (K), orders (M), bins (B) and events (n).
"""

import itertools
from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.ground.network.coherent import Coherent, cosine_terms
from tfpercival.ground.network.peaks import turned
from tfpercival.ground.search.harmonics import DOMINANT, ORDERS, BinnedHarmonics
from tfpercival.instruments.detectors import Detector
from tfpercival.networks.layers import squash

# The cosines that are kept for each of `ORDERS`: of the detectors' sum, and of each one's own part.
_COHERENT_TERMS = (6, 24, 10, 8)
_OWN_TERMS = (2, 10, 4, 2)
_TINY = 1e-12

_SMALL = 1e-6
# Seconds by which measured delays may exceed the light travel time.
_SPARE_TIME = 1e-3


def harmonic_features(binned: BinnedHarmonics, coherent: Coherent) -> list[Tensor]:
    """Rows (F, n) that describe the residual.

    A change of orbital phase by an angle turns the order m by m times that, and leaves the
    posterior as it is. The angle is chosen to make the leading term of the order 3 real.
    """
    channels = tf.concat([coherent.residual[None], coherent.own], 0)
    terms = [
        cosine_terms(channels[:, index], coherent.profiles[index], count)
        for index, count in enumerate(_COHERENT_TERMS)
    ]
    angle = tf.math.angle(terms[ORDERS.index(3)][0, 0])
    features = []
    for order, each, own_count in zip(ORDERS, terms, _OWN_TERMS, strict=True):
        summed = turned(each[0], (2 - order) * angle)
        own = turned(each[1:, :own_count], (2 - order) * angle)
        features += [*_parts(summed / 2), *_parts(own / 3)]
        powers = tf.abs(summed) ** 2
        totals = [tf.reduce_sum(powers[:count], 0) / count for count in (1, 3, powers.shape[0])]
        features.append(tf.math.log1p(tf.stack(totals)) - 1)
    snrs = tf.complex(binned.snr_real, binned.snr_imaginary)
    weights = tf.complex(tf.nn.softmax(tf.abs(snrs), 0) / (tf.abs(snrs) + _TINY), 0.0)
    phase = turned(tf.reduce_sum(weights * snrs, 0, keepdims=True), -2 * angle)
    return [*features, *_parts(phase), *_parts(phase**2)]


def _parts(values: Tensor) -> list[Tensor]:
    """Real and imaginary parts, with large sizes tamed and the phase kept."""
    size = tf.abs(values) + _TINY
    scale = squash(size / 2) * 2 / size
    return [scale * tf.math.real(values), scale * tf.math.imag(values)]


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
        3 * sizes / (tf.norm(sizes, axis=0) + _SMALL),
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
    total = tf.reduce_sum(tf.abs(snrs) ** 2, 0) + _SMALL
    rows = [squash(3 * squared_height)]
    for side in (1, -1):
        direction = in_plane + side * tf.sqrt(tf.maximum(squared_height, 0)) * normal
        responses = tf.complex(reaches, 0.0) * _patterns(detectors, direction, normal)
        norm = tf.reduce_sum(tf.abs(responses) ** 2, 0) + _SMALL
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
