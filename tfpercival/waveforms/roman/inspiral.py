"""A ROMAN for long inspirals, with or without tides.

Their phase runs to 20,000 radians, and must be right to a thousandth of one. So the post-Newtonian
series is summed exactly, and the network learns only what the true waveform adds to it.

Tides end a signal early, at a frequency that depends on them. The tables are therefore read at the
mass for which black holes would end there, so that every signal ends at the same place in them.

A spinning star bulges: its spin-induced quadrupole and octupole exceed a black hole's. For high
spins that adds hundreds of radians, which a network cannot learn to the thousandth of one that is
needed. With the total mass M and the orbital speed v = (pi M f)^(1/3), the added phase is

    Psi = 3 / (128 eta v^5) [p4 v^4 + p6 v^6 + p7 v^7].

Each p sums both stars' terms at one post-Newtonian order, as in the NRTidal waveforms
(arXiv:1905.06011). A star's `share` is its mass over M.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.priors.binary import has_tides, tide_names
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman, scale_free_inputs
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS, series_coefficients, series_terms

# Yagi and Yunes's fits, as LALSimulation has them, from the highest power down. They give
# ln(quadrupole) from ln(lambda), and ln(octupole) from ln(quadrupole), in units of a black hole's.
_LOG_QUADRUPOLE = [0.000123, -0.00421, 0.0474, 0.0936, 0.1940]
_LOG_OCTUPOLE = [-0.03309, 0.2458, -0.7152, 2.071, 0.003131]
# Below this lambda, LALSimulation gives a star a black hole's quadrupole.
_LEAST_TIDES = 0.5
# M f at the merger of two equal stars with neither spins nor tides, in the fit below.
MERGER = 0.055
# The entry of a ROMAN's metadata that says that its series has the terms of spinning stars.
SUMS_BULGES = "sums_bulges"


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


def merger_frequency(values: Mapping[str, Tensor]) -> Tensor:
    """M f where NRTidalv3 begins to fade, by the fit of Gonzalez et al. (arXiv:2210.16366)."""
    eta = values["symmetric_mass_ratio"]
    unequal = 1 - 4 * eta
    heavier = (1 + values["asymmetry"]) / 2
    lighter = 1 - heavier
    spin = heavier**2 * values["chi_1"] + lighter**2 * values["chi_2"]
    kappa = 3 * eta * (heavier**3 * values["lambda_1"] + lighter**3 * values["lambda_2"])
    of_masses = 4 * eta * (1 + 0.8 * unequal)
    of_spins = 1 + 0.25 * (1 - 1.99 * unequal) * spin
    above = 1 + 0.0485 * (1 + 1.8 * unequal) * kappa + 5.86e-6 * (1 + 599.99 * unequal) * kappa**2
    below = 1 + 0.1 * (1 + 7.8 * unequal) * kappa + 1.86e-4 * (1 + 84.76 * unequal) * kappa**2
    return MERGER * of_masses * of_spins * above / below


def inspiral_table_mass(values: Mapping[str, Tensor]) -> Tensor:
    """The mass M, in solar masses, at whose M f the tables are read."""
    if not has_tides(values):
        return values["total_mass"]
    return values["total_mass"] * MERGER / merger_frequency(values)


def inspiral_inputs(values: Mapping[str, Tensor]) -> list[Tensor]:
    """The constants only bring each input near zero mean and unit size.

    A star's quadrupole moment rises as a low power of its tides, hence the roots.
    """
    if not has_tides(values):
        return scale_free_inputs(values)
    roots = [((1 + values[name]) / 5000) ** 0.25 for name in tide_names(values)]
    spins = [values["chi_1"], values["chi_2"]]
    return [
        4.6 * values["asymmetry"] - 1,
        *spins,
        *(2.3 * root - 1.3 for root in roots),
        *(4 * (root * spin) ** 2 for root, spin in zip(roots, spins, strict=True)),
        1.2 * (MERGER / merger_frequency(values)) ** 0.5 - 2,
    ]


def inspiral_series_weights(values: Mapping[str, Tensor], with_bulges: bool) -> Tensor:
    """The factors (n, A) on the `inspiral_series_curves`."""
    bulges = bulge_coefficients(values) if with_bulges else []
    return tf.stack([*series_coefficients(values), *bulges], -1)


def inspiral_series_curves(frequencies: FloatArray, with_bulges: bool) -> FloatArray:
    """The terms (A, F) of black holes' phase, and perhaps those that spinning stars add."""
    bulges = list(bulge_terms(frequencies)) if with_bulges else []
    return np.array([*series_terms(frequencies), *bulges])


class InspiralRoman(ScaleFreeRoman):
    """If it has tides, its rows have `lambda_1` and `lambda_2` as two more columns."""

    def __init__(self, arrays: Mapping[str, np.ndarray], metadata: Mapping[str, Any]) -> None:
        super().__init__(arrays, metadata)
        # A stored ROMAN without this entry has learned the stars' bulges, as small spins allow.
        self._sums_bulges = bool(metadata.get(SUMS_BULGES))

    def network_inputs(self, values: Mapping[str, Tensor]) -> list[Tensor]:
        return inspiral_inputs(values)

    def table_mass(self, values: Mapping[str, Tensor]) -> Tensor:
        return inspiral_table_mass(values)

    def series_weights(self, values: Mapping[str, Tensor]) -> Tensor:
        return inspiral_series_weights(values, self._sums_bulges)

    def series_curves(self, frequencies: FloatArray) -> FloatArray:
        return inspiral_series_curves(frequencies, self._sums_bulges)
