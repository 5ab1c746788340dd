"""LALSimulation's approximants."""

from dataclasses import dataclass

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.extras import require
from tfpercival.core.protocols import Modes, Parameters
from tfpercival.priors.binary import WAVEFORM_PARAMETERS, complete


@dataclass(frozen=True)
class LALWaveform:
    """The plus polarisation at 1 Mpc of a face-on, frequency-domain LALSimulation approximant.

    Call it on rows (n, 4) of chirp mass, symmetric mass ratio and the two aligned spins, and on
    frequencies (F,) in Hz, for strain (n, F).

    Args:
        approximant: Its name, such as "IMRPhenomD".
        reference_frequency: Where the orbital phase is zero, in Hz.
    """

    approximant: str
    reference_frequency: float

    @property
    def label(self) -> str:
        return f"LALSimulation {self.approximant} at {self.reference_frequency!r} Hz"

    def modes(self, parameters: Parameters, frequencies: FloatArray) -> Modes:
        lal = require("lal", "lal")
        simulation = require("lalsimulation", "lal")
        grid = lal.CreateREAL8Vector(len(frequencies))
        grid.data = frequencies
        values = complete(parameters)
        columns = [values[name] for name in ("mass_1", "mass_2", "chi_1", "chi_2")]
        strain = np.empty((len(values["mass_1"]), len(frequencies)), complex)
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
        return Modes.dominant(frequencies, strain)

    def __call__(self, theta: FloatArray, frequencies: FloatArray) -> ComplexArray:
        parameters = dict(zip(WAVEFORM_PARAMETERS, np.transpose(theta), strict=True))
        return self.modes(parameters, frequencies).strain[:, 0]
