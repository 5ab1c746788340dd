"""Physical constants, in SI units. A solar mass is given as the time G M / c^3."""

SPEED_OF_LIGHT = 299792458.0
SOLAR_MASS_SECONDS = 4.925490947641267e-6
