"""The protocol that a waveform follows, and LALSimulation's approximants behind it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tfpercival.arrays import ComplexArray, FloatArray
from tfpercival.errors import InputError
from tfpercival.extras import require
from tfpercival.physics.taylorf2 import taylorf2
from tfpercival.priors.binary import WAVEFORM_PARAMETERS, complete

Waveform = Callable[[FloatArray, FloatArray], ComplexArray]


@dataclass(frozen=True)
class LALWaveform:
    """The plus polarisation of a face-on, frequency-domain LALSimulation approximant.

    Args:
        approximant: Its name, such as "IMRPhenomD".
        reference_frequency: Where the orbital phase is zero, in Hz.
    """

    approximant: str
    reference_frequency: float

    def __call__(self, theta: FloatArray, frequencies: FloatArray) -> ComplexArray:
        lal, simulation = require("lal", "lal"), require("lalsimulation", "lal")
        grid = lal.CreateREAL8Vector(len(frequencies))
        grid.data = frequencies
        values = complete(dict(zip(WAVEFORM_PARAMETERS, np.transpose(theta), strict=True)))
        columns = [values[name] for name in ("mass_1", "mass_2", "chi_1", "chi_2")]
        strain = np.empty((len(theta), len(frequencies)), complex)
        try:
            approximant = simulation.GetApproximantFromString(self.approximant)
            for row, (mass_1, mass_2, chi_1, chi_2) in enumerate(zip(*columns, strict=True)):
                plus, _ = simulation.SimInspiralChooseFDWaveformSequence(
                    0.0, mass_1 * lal.MSUN_SI, mass_2 * lal.MSUN_SI, 0, 0, chi_1, 0, 0, chi_2,
                    self.reference_frequency, 1e6 * lal.PC_SI, 0.0, None, approximant, grid,
                )  # fmt: skip
                strain[row] = plus.data.data
        except RuntimeError as error:
            raise InputError(f"LALSimulation cannot make {self.approximant}: {error}.") from error
        return strain


def waveform_name(waveform: Waveform) -> str:
    """How a model's metadata names a waveform."""
    if waveform is taylorf2:
        return "TaylorF2"
    if isinstance(waveform, LALWaveform):
        return f"LALSimulation {waveform.approximant} at {waveform.reference_frequency!r} Hz"
    return f"custom: {getattr(waveform, '__name__', type(waveform).__name__)}"


def named_waveform(name: str) -> Waveform:
    """The waveform that `waveform_name` calls `name`."""
    if name == "TaylorF2":
        return taylorf2
    if name.startswith("LALSimulation "):
        _, approximant, _, frequency, _ = name.split()
        return LALWaveform(approximant, float(frequency))
    raise InputError(f"A model does not store its waveform's code ({name}). Pass the callable.")


def unit_templates(
    waveform: Waveform, theta: FloatArray, frequencies: FloatArray, psd: FloatArray
) -> ComplexArray:
    """Whitened waveforms (n, F) of unit norm on an even grid, checked for a user's mistakes.

    Two columns after the waveform's own four shift its time and its orbital phase.
    """
    strain = np.asarray(waveform(theta[:, :4], frequencies))
    expected = (len(theta), len(frequencies))
    if strain.shape != expected:
        raise InputError(f"The waveform returned shape {strain.shape}, expected {expected}.")
    white = strain.astype(complex, copy=False) * np.sqrt(psd.min() / psd)
    norm = np.sqrt(np.einsum("nf,nf->n", white.real, white.real)
                   + np.einsum("nf,nf->n", white.imag, white.imag))  # fmt: skip
    bad = ~(np.isfinite(norm) & (norm > 0))
    if bad.any():
        where = ", ".join(
            f"{k}={v:g}" for k, v in zip(WAVEFORM_PARAMETERS, theta[bad][0], strict=False)
        )
        raise InputError(f"The waveform is NaN, infinite or zero throughout the band at {where}.")
    if theta.shape[1] > 4:
        time, phase = theta[:, 4:].T[..., None]
        white *= np.exp(2j * (phase - np.pi * frequencies * time))
    return white * (1 / norm[:, None])
