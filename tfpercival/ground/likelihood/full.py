"""The likelihood on the data's whole grid, with no approximation. It is bilby's.

For a long inspiral the grid is a `multiband` one, which gives the same inner products.
"""

from dataclasses import dataclass

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, rows_of
from tfpercival.instruments.calibration import SplineCalibration, calibration_factors
from tfpercival.instruments.detectors import DetectorNetwork
from tfpercival.instruments.spectra import Spectra
from tfpercival.waveforms.interface import Waveform, WaveformError


@dataclass(frozen=True, eq=False)
class FullLikelihood:
    """Takes samples of all the parameters by name, with their `calibration` (n, K, 2, NODES).

    Attributes:
        low: The lowest frequency that any detector uses, in Hz.
    """

    waveform: Waveform
    spectra: Spectra
    low: float
    instrument: DetectorNetwork
    calibrations: tuple[SplineCalibration | None, ...]

    def strain(self, samples: Parameters, row: int, frequencies: FloatArray) -> ComplexArray:
        """One sample's strain (K, F) in each detector. A grid that starts at zero must be even."""
        sample = rows_of(samples, [row])
        if frequencies[0] == 0:
            polarisations = self.waveform.on_grid(sample, frequencies, self.low)
        else:
            polarisations = self.waveform.polarisations(sample, frequencies)
        strain = self.instrument.strain(polarisations, frequencies, sample)
        factors = calibration_factors(self.calibrations, sample["calibration"], frequencies)
        return np.asarray(strain if factors is None else strain * factors)[0]

    def __call__(self, samples: Parameters) -> FloatArray:
        """Each sample's log likelihood ratio and optimal SNR, shape (n, 2)."""
        found = np.full((len(samples["chirp_mass"]), 2), [-np.inf, 0])
        for row in range(len(found)):
            try:
                strain = self.strain(samples, row, self.spectra.frequencies)
            except WaveformError:
                continue
            weighted = strain * self.spectra.weights
            norm = np.vdot(weighted, strain).real
            if np.isfinite(norm):
                found[row] = np.vdot(weighted, self.spectra.strain).real - norm / 2, np.sqrt(norm)
        return found
