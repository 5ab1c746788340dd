"""The noise curve of the paper's LISA, and whitening."""

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray

SPEED_OF_LIGHT = 299792458.0
LISA_ARM = 2.5e9


def lisa_psd(frequencies: FloatArray) -> FloatArray:
    """Sky-averaged LISA sensitivity in 1/Hz, without the Galactic foreground.

    The model is that of Robson, Cornish and Liu, arXiv:1803.01944.
    """
    f = np.asarray(frequencies, float)
    omega = 2 * np.pi * f
    arm_phase = omega * LISA_ARM / SPEED_OF_LIGHT
    metrology = 2.25e-22 * (1 + (0.002 / f) ** 4)
    test_mass = 9e-30 * (1 + (0.0004 / f) ** 2) * (1 + (f / 0.008) ** 4) / omega**4
    response = 0.3 / (1 + 0.6 * arm_phase**2)
    return (metrology + (3 + np.cos(2 * arm_phase)) * test_mass) / (LISA_ARM**2 * response)


def whiten(strain: ComplexArray, psd: FloatArray, df: float | FloatArray) -> ComplexArray:
    """Scale strain (..., F) in 1/Hz so that each real and imaginary part of noise is N(0, 1)."""
    return strain * np.sqrt(4 * df / psd)
