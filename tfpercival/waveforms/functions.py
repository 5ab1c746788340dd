"""The protocol that a waveform follows, and LALSimulation's approximants behind it."""

from collections.abc import Callable

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.errors import InputError
from tfpercival.priors.binary import WAVEFORM_PARAMETERS
from tfpercival.waveforms.lalsimulation import LALWaveform
from tfpercival.waveforms.taylorf2 import taylorf2

Waveform = Callable[[FloatArray, FloatArray], ComplexArray]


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
