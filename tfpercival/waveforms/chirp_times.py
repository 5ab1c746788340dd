"""When a binary's dominant mode passes each frequency, at leading order. With M the chirp mass,

    seconds to the merger = (5 / 256) M^(-5/3) (pi f)^(-8/3)

A mode of the order m has m / 2 times that frequency at the same moment.
"""

import numpy as np

from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS


def seconds_from(frequency: float, chirp_mass: float) -> float:
    """How long a signal lasts from this frequency."""
    return float(
        5 / 256 * (chirp_mass * SOLAR_MASS_SECONDS) ** (-5 / 3) * (np.pi * frequency) ** (-8 / 3)
    )


def frequency_before(seconds: float, chirp_mass: float) -> float:
    """The frequency so many seconds before the merger."""
    return float((seconds_from(1.0, chirp_mass) / seconds) ** (3 / 8))
