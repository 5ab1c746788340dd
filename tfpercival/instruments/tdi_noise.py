"""The noise of LISA's TDI channels, by the LISA Data Challenge's (LDC's) model for equal arms."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from tfpercival.core.arrays import FloatArray
from tfpercival.instruments.noise import SPEED_OF_LIGHT
from tfpercival.instruments.tdi import ARM

# Below this frequency simulated noise is level.
SLOWEST = 1e-5


class TdiNoise(NamedTuple):
    """The levels of the noise. Each may be an array that broadcasts against the frequencies.

    Attributes:
        metrology, acceleration: In m and in m/s^2, each over the root of a hertz.
        galaxy_years: The Galaxy's foreground is what remains after resolving binaries for so long.
        galaxy: A factor on that foreground's power.
    """

    metrology: FloatArray | float
    acceleration: FloatArray | float
    galaxy_years: FloatArray | float = 1.0
    galaxy: FloatArray | float = 1.0

    def psd(self, frequencies: FloatArray, generation: int, notch: float = 0.0) -> FloatArray:
        """The one-sided spectra (3, ...) of A, E and T, in 1/Hz, at frequencies above zero.

        Args:
            notch: Where TDI cancels both signal and noise, each vanishing sine stops at this value.
        """
        omega = 2 * np.pi * frequencies
        x = omega * ARM
        colour = (1 + (4e-4 / frequencies) ** 2) * (1 + (frequencies / 8e-3) ** 4)
        test_mass = colour * (self.acceleration / (omega * SPEED_OF_LIGHT)) ** 2
        readout = (1 + (2e-3 / frequencies) ** 4) * (self.metrology * omega / SPEED_OF_LIGHT) ** 2
        science = 8 * (2 + np.cos(x)) * readout + 32 * (1 + np.cos(x) + np.cos(x) ** 2) * test_mass
        science = science + 6 * x**2 * self._foreground(frequencies)
        null = 16 * (1 - np.cos(x)) * (readout + 2 * (1 - np.cos(x)) * test_mass)
        floor = notch**2 * x**4 / (1 + x**4)
        common = np.sin(x) ** 2 + floor
        if generation == 2:
            common = common * 4 * (np.sin(2 * x) ** 2 + floor)
        return np.asarray(common * np.array(np.broadcast_arrays(science, science, null)))

    def series(
        self, count: int, dt: float, generation: int, random: np.random.Generator
    ) -> FloatArray:
        """Gaussian noise (3, count), cut from a longer stretch so that its ends do not join."""
        size = scipy.fft.next_fast_len(count + round(1 / (SLOWEST * dt)), real=True)
        frequencies = np.maximum(np.fft.rfftfreq(size, dt), SLOWEST)
        white = scipy.fft.rfft(random.standard_normal((3, size)))
        coloured = white * np.sqrt(self.psd(frequencies, generation) / (2 * dt))
        return np.asarray(scipy.fft.irfft(coloured, size)[:, :count])

    def _foreground(self, frequencies: FloatArray) -> FloatArray:
        """Its strain, by the form of arXiv:2103.14598 with the LDC's numbers for Sangria."""
        cutoff = 10**-2.70408439 * self.galaxy_years**-0.223499956
        knee = 10**-2.37822436 * self.galaxy_years**-0.360976122
        resolved = np.exp(-((frequencies / cutoff) ** 1.629667))
        resolved = resolved * (1 + np.tanh((knee - frequencies) / 4.81078093e-4)) / 2
        return np.asarray(self.galaxy * 1.28265531e-44 * frequencies ** (-7 / 3) * resolved)


SANGRIA = TdiNoise(metrology=7.9e-12, acceleration=2.4e-15)
REQUIRED = TdiNoise(metrology=15e-12, acceleration=3e-15)
# A user may ask for these by the LDC's names.
NAMED_NOISE = {"sangria": SANGRIA, "SciRDv1": REQUIRED}
