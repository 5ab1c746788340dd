"""What a neutron star's spin adds to the phase, beyond what a black hole's would.

A spinning star bulges: its spin-induced quadrupole and octupole exceed a black hole's. For high
spins that adds hundreds of radians, which a network cannot learn to the thousandth of one that is
needed. With the total mass M and the orbital speed v = (pi M f)^(1/3), the added phase is

    Psi = 3 / (128 eta v^5) [p4 v^4 + p6 v^6 + p7 v^7].

Each p sums both stars' terms at one post-Newtonian order, as in the NRTidal waveforms
(arXiv:1905.06011). A star's `share` is its mass over M.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

# Yagi and Yunes's fits, as LALSimulation has them, from the highest power down. They give
# ln(quadrupole) from ln(lambda), and ln(octupole) from ln(quadrupole), in units of a black hole's.
_LOG_QUADRUPOLE = [0.000123, -0.00421, 0.0474, 0.0936, 0.1940]
_LOG_OCTUPOLE = [-0.03309, 0.2458, -0.7152, 2.071, 0.003131]
# Below this lambda, LALSimulation gives a star a black hole's quadrupole.
_LEAST_TIDES = 0.5


def bulge_coefficients(values: Mapping[str, Tensor]) -> list[Tensor]:
    """The factors on the `bulge_terms`."""
    heavier = (1 + values["asymmetry"]) / 2
    first = (heavier, values["chi_1"])
    second = (1 - heavier, values["chi_2"])
    p4 = p6 = p7 = 0.0
    for (share, chi), (other_share, other_chi), tides in (
        (first, second, values["lambda_1"]),
        (second, first, values["lambda_2"]),
    ):
        quadrupole = _quadrupole(tides)
        octupole = tf.exp(_polynomial(_LOG_OCTUPOLE, tf.math.log(quadrupole)))
        bulge = (quadrupole - 1) * (share * chi) ** 2
        spin_orbit = (
            share * (share + 308 / 3) * chi + other_share * (other_share - 89 / 3) * other_chi
        )
        p4 -= 50 * bulge
        p6 += 5 / 84 * (9407 + 8218 * share - 2016 * share**2) * bulge
        p7 += (10 * spin_orbit - 400 * np.pi) * bulge - 440 * (octupole - 1) * (share * chi) ** 3
    speed = (np.pi * SOLAR_MASS_SECONDS * values["total_mass"]) ** (1 / 3)
    scale = 3 / (128 * values["symmetric_mass_ratio"])
    return [scale * p4 / speed, scale * p6 * speed, scale * p7 * speed**2]


def bulge_terms(frequencies: FloatArray) -> FloatArray:
    """The three functions (3, F) of frequency in that phase."""
    return np.asarray(frequencies ** (np.array([-1, 1, 2])[:, None] / 3))


def _quadrupole(tides: Tensor) -> Tensor:
    fitted = tf.exp(_polynomial(_LOG_QUADRUPOLE, tf.math.log(tf.maximum(tides, _LEAST_TIDES))))
    return tf.where(tides < _LEAST_TIDES, tf.ones_like(fitted), fitted)


def _polynomial(coefficients: Sequence[float], x: Tensor) -> Tensor:
    return tf.math.polyval(tf.unstack(tf.constant(coefficients, tf.float64)), x)
