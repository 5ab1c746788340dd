"""The geometry of ground-based detectors, and sidereal time."""

import functools
from dataclasses import dataclass

import numpy as np

from tfpercival.core.arrays import FloatArray, finite_array
from tfpercival.core.constants import SPEED_OF_LIGHT

# The WGS-84 ellipsoid, in metres.
_EQUATOR, _POLE = 6378137.0, 6356752.314
# The GPS time of every leap second since 1999. A missing one would move the sky by 15 arcseconds.
_LEAP_SECONDS = (599184012, 820108813, 914803214, 1025136015, 1119744016, 1167264017)
_EARLIER_LEAPS = 12
# Days from the GPS epoch to J2000.
_J2000 = 7300.5


def local_axes(
    longitude: FloatArray, latitude: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Earth-fixed unit vectors (3, ...) that point east, north and up."""
    cos_lon, sin_lon, cos_lat, sin_lat = (
        np.cos(longitude),
        np.sin(longitude),
        np.cos(latitude),
        np.sin(latitude),
    )
    return (
        np.array([-sin_lon, cos_lon, 0 * cos_lon]),
        np.array([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]),
        np.array([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]),
    )


@dataclass(frozen=True)
class Detector:
    """An interferometer. Angles are in radians, and an arm's azimuth runs from north to east.

    Attributes:
        elevation: Of the vertex above the WGS-84 ellipsoid, in metres.
        tilts: Of each arm above the horizontal.
    """

    name: str
    latitude: float
    longitude: float
    elevation: float
    azimuths: tuple[float, float]
    tilts: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        finite_array(
            [self.latitude, self.longitude, self.elevation, *self.azimuths, *self.tilts],
            f"Detector {self.name}",
        )

    @functools.cached_property
    def position(self) -> FloatArray:
        """The vertex in Earth-fixed light-seconds."""
        up = local_axes(np.array(self.longitude), np.array(self.latitude))[2]
        squares = np.array([_EQUATOR, _EQUATOR, _POLE]) ** 2
        return (squares / np.sqrt(squares @ up**2) + self.elevation) * up / SPEED_OF_LIGHT

    @functools.cached_property
    def tensor(self) -> FloatArray:
        """The response tensor (3, 3)."""
        east, north, up = local_axes(np.array(self.longitude), np.array(self.latitude))
        x, y = (
            np.cos(tilt) * (np.sin(azimuth) * east + np.cos(azimuth) * north) + np.sin(tilt) * up
            for azimuth, tilt in zip(self.azimuths, self.tilts, strict=True)
        )
        return (np.outer(x, x) - np.outer(y, y)) / 2

    def antenna(self, east: FloatArray, north: FloatArray, turn: np.ndarray) -> np.ndarray:
        """F+ + i Fx for sources with these `local_axes` (3, n), where `turn` is exp(-2i psi)."""
        along, across = self.tensor @ east, self.tensor @ north
        return (np.sum(east * along - north * across, 0) - 2j * np.sum(east * across, 0)) * turn

    def delay(self, direction: FloatArray) -> FloatArray:
        """Seconds from a wave's passing the Earth's centre to its arrival, for sources (3, n)."""
        return -self.position @ direction


# Surveyed values, as LALSuite's LALDetectors.h gives them.
DETECTORS = {
    detector.name: detector
    for detector in (
        Detector(
            "H1",
            0.81079526383,
            -2.08405676917,
            142.554,
            (5.654877186, 4.084080696),
            (-6.195e-4, 1.25e-5),
        ),
        Detector(
            "L1",
            0.53342313506,
            -1.58430937078,
            -6.574,
            (4.403177738, 2.832381487),
            (-3.121e-4, -6.107e-4),
        ),
        Detector("V1", 0.76151183984, 0.18333805213, 51.884, (0.339162856, 5.051551819)),
        Detector(
            "K1",
            0.6355068497,
            2.396441015,
            414.181,
            (1.05411303, -0.5166798234),
            (3.1414e-3, -3.627e-3),
        ),
    )
}


def sidereal_time(gps: float) -> float:
    """Greenwich mean sidereal time in radians, by the IAU 1982 formula with UT1 taken as UTC."""
    days = (gps - _EARLIER_LEAPS - np.searchsorted(_LEAP_SECONDS, gps)) / 86400 - _J2000
    centuries = days / 36525
    seconds = 67310.54841 + 86400 * (days % 1) + centuries * (8640184.812866 + 0.093104 * centuries)
    return float(seconds % 86400 / 86400 * 2 * np.pi)
