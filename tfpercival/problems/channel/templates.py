"""A waveform as the channel records it, whitened and of unit norm."""

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.protocols import Parameters, Waveform
from tfpercival.instruments.single_channel import SingleChannel
from tfpercival.priors.binary import WAVEFORM_PARAMETERS, complete


def unit_templates(
    waveform: Waveform, parameters: Parameters, frequencies: FloatArray, psd: FloatArray
) -> ComplexArray:
    """Templates (n, F) on an even grid, checked for a user's mistakes."""
    modes = waveform.modes(parameters, frequencies)
    # Only the shape of the noise curve matters, and its own size could underflow.
    white = SingleChannel().project(modes, parameters)[:, 0] * np.sqrt(psd.min() / psd)
    power = np.einsum("nf,nf->n", white.real, white.real)
    power += np.einsum("nf,nf->n", white.imag, white.imag)
    bad = ~(np.isfinite(power) & (power > 0))
    if bad.any():
        values = complete(parameters)
        where = ", ".join(f"{name}={values[name][bad][0]:g}" for name in WAVEFORM_PARAMETERS)
        raise InputError(f"The waveform is NaN, infinite or zero throughout the band at {where}.")
    return np.asarray(white * (1 / np.sqrt(power)[:, None]))
