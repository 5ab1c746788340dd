"""Noise curves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tfpercival.arrays import ComplexArray, FloatArray, Tensor, finite_array
from tfpercival.errors import InputError
from tfpercival.physics.band import frequency_range

Psd = Callable[[FloatArray], FloatArray]

SPEED_OF_LIGHT = 299792458.0
_LISA_ARM = 2.5e9


def lisa_psd(frequencies: FloatArray) -> FloatArray:
    """Sky-averaged LISA sensitivity in 1/Hz, without the Galactic foreground.

    The model is that of Robson, Cornish and Liu, arXiv:1803.01944.
    """
    f = np.asarray(frequencies, float)
    omega = 2 * np.pi * f
    arm_phase = omega * _LISA_ARM / SPEED_OF_LIGHT
    metrology = 2.25e-22 * (1 + (0.002 / f) ** 4)
    test_mass = 9e-30 * (1 + (0.0004 / f) ** 2) * (1 + (f / 0.008) ** 4) / omega**4
    response = 0.3 / (1 + 0.6 * arm_phase**2)
    return (metrology + (3 + np.cos(2 * arm_phase)) * test_mass) / (_LISA_ARM**2 * response)


@dataclass(frozen=True, eq=False)
class NoiseCurve:
    """A tabulated one-sided PSD in 1/Hz, interpolated in log-log and never extrapolated."""

    frequencies: FloatArray
    psd: FloatArray
    name: str = "noise curve"

    def __post_init__(self) -> None:
        frequencies = finite_array(self.frequencies, f"The frequencies of {self.name}")
        psd = np.asarray(self.psd, float)
        if frequencies.ndim != 1 or psd.shape != frequencies.shape or np.sum(frequencies > 0) < 2:
            raise InputError(
                f"{self.name} needs one value for each of at least two positive frequencies, but "
                f"has shapes {psd.shape} and {frequencies.shape}."
            )
        order = np.argsort(frequencies)[np.sum(frequencies <= 0) :]
        object.__setattr__(self, "frequencies", frequencies[order])
        object.__setattr__(self, "psd", psd[order])

    def __call__(self, frequencies: FloatArray) -> FloatArray:
        low, high = self.frequencies[[0, -1]]
        first, last = float(np.min(frequencies)), float(np.max(frequencies))
        if first < low * (1 - 1e-9) or last > high * (1 + 1e-9):
            raise InputError(
                f"{self.name} covers {frequency_range(low, high)}, "
                f"but {frequency_range(first, last)} is needed."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            log_psd = np.log(self.psd)
        return np.exp(np.interp(np.log(frequencies), np.log(self.frequencies), log_psd))


def evaluate_psd(psd: Psd, frequencies: FloatArray) -> FloatArray:
    """Call a user's noise curve and check what it returns."""
    if not callable(psd):
        raise InputError("psd must be a function of frequency or a NoiseCurve(frequencies, psd).")
    values = np.asarray(psd(frequencies), float)
    if values.shape != frequencies.shape:
        raise InputError(f"psd returned shape {values.shape}, expected {frequencies.shape}.")
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        raise InputError(f"psd is NaN, infinite or not positive at {frequencies[bad][0]:g} Hz.")
    return values


def whiten(strain: ComplexArray, psd: FloatArray, df: float | FloatArray) -> ComplexArray:
    """Scale strain (..., F) in 1/Hz so that each real and imaginary part of noise is N(0, 1)."""
    return strain * np.sqrt(4 * df / psd)


def ground_psd(frequencies: FloatArray, wall: Tensor = 22.0, knee: Tensor = 350.0) -> FloatArray:
    """A smooth noise curve with the shape and level of Advanced LIGO's, in 1/Hz.

    Args:
        wall: Where seismic and control noise take over, in Hz.
        knee: Where shot noise begins to rise, in Hz.
    """
    return 1e-47 * (
        (wall / frequencies) ** 8 * 10 + (60 / frequencies) ** 2.5 + 1 + (frequencies / knee) ** 2
    )
