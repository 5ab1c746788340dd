"""What the network reads of `BinnedHarmonics`: few numbers, in a frame that the data fix.

Arrays have the axes detectors (K), orders (M), bins (B) and events (n).
"""

import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.layers import squash
from tfpercival.problems.ground.coherent import Coherent, cosine_terms
from tfpercival.problems.ground.harmonics import ORDERS, BinnedHarmonics
from tfpercival.problems.ground.peaks import turned

# The cosines that are kept for each of `ORDERS`: of the detectors' sum, and of each one's own part.
_COHERENT_TERMS = (6, 24, 10, 8)
_OWN_TERMS = (2, 10, 4, 2)
_TINY = 1e-12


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
