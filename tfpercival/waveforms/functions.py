"""A user's function as a `Waveform`, and the labels under which waveforms are recorded."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.protocols import Modes, Parameters, Waveform
from tfpercival.priors.binary import WAVEFORM_PARAMETERS, complete
from tfpercival.waveforms.lalsimulation import LALWaveform
from tfpercival.waveforms.taylorf2 import taylorf2

# Maps rows (n, 4) of `WAVEFORM_PARAMETERS`, and frequencies (F,) in Hz, to strain (n, F).
WaveformFunction: TypeAlias = Callable[[FloatArray, FloatArray], ComplexArray]


@dataclass(frozen=True)
class FunctionWaveform:
    """The `Waveform` whose dominant mode a function gives."""

    function: WaveformFunction

    @property
    def label(self) -> str:
        if self.function is taylorf2:
            return "TaylorF2"
        return f"custom: {getattr(self.function, '__name__', type(self.function).__name__)}"

    def modes(self, parameters: Parameters, frequencies: FloatArray) -> Modes:
        values = complete(parameters)
        theta = np.stack([values[name] for name in WAVEFORM_PARAMETERS], -1)
        strain = np.asarray(self.function(theta, frequencies))
        expected = (len(theta), len(frequencies))
        if strain.shape != expected:
            raise InputError(f"The waveform returned shape {strain.shape}, expected {expected}.")
        return Modes.dominant(frequencies, strain.astype(complex, copy=False))


def as_waveform(function: WaveformFunction) -> Waveform:
    """What a user gave as a waveform, behind the protocol."""
    return function if type(function) is LALWaveform else FunctionWaveform(function)


def waveform_labelled(label: str) -> Waveform:
    """The waveform that a model recorded under this label."""
    if label == "TaylorF2":
        return FunctionWaveform(taylorf2)
    if label.startswith("LALSimulation "):
        _, approximant, _, frequency, _ = label.split()
        return LALWaveform(approximant, float(frequency))
    raise InputError(f"A model does not store its waveform's code ({label}). Pass the callable.")
