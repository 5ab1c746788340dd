"""The 2.5PN aligned-spin TaylorF2 inspiral."""

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.constants import SOLAR_MASS_SECONDS


def taylorf2(theta: FloatArray, frequencies: FloatArray) -> ComplexArray:
    """Strain of an inspiral that coalesces at time zero, up to a positive factor.

    It matches LALSimulation's TaylorF2 at phase and spin order 5 and amplitude order 0, with
    zero reference phase and frequency, and it runs through all the frequencies given.

    Args:
        theta: Rows of (chirp_mass, symmetric_mass_ratio, chi_1, chi_2), shape (n, 4).
        frequencies: In Hz, shape (F,).

    Returns:
        Shape (n, F).
    """
    chirp_mass, eta, chi_1, chi_2 = np.asarray(theta, float).T[..., None]
    heavier = (1 + np.sqrt(np.clip(1 - 4 * eta, 0, None))) / 2
    # Post-Newtonian coefficients of the phase, in powers of the orbital speed v.
    second = 5 / 9 * (743 / 84 + 11 * eta)
    third = -16 * np.pi
    fourth = (
        5 / 72 * (3058673 / 7056 + 5429 / 7 * eta + 617 * eta**2) - 395 / 4 * eta * chi_1 * chi_2
    )
    fifth = 5 / 9 * (7729 / 84 - 13 * eta) * np.pi
    for share, chi in ((heavier, chi_1), (1 - heavier, chi_2)):
        third = third + share * (25 + 38 / 3 * share) * chi
        fourth = fourth - 405 / 8 * (share * chi) ** 2
        spin_orbit = 13915 / 84 - 10 / 3 * eta + share * (12760 / 81 + 170 / 9 * eta)
        fifth = fifth - share * chi * spin_orbit
    v = np.cbrt(np.pi * SOLAR_MASS_SECONDS * chirp_mass * eta**-0.6) * np.cbrt(frequencies)
    series = 1 + v * v * (second + v * (third + v * (fourth + v * fifth * (1 + 3 * np.log(v)))))
    phase = 3 / (128 * eta) * series / (v * v * v * v * v) + 3 * np.pi / 4
    return frequencies ** (-7 / 6) * (np.cos(phase) - 1j * np.sin(phase))
