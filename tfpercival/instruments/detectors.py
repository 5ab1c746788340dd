"""The geometry of ground-based detectors, and sidereal time."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray, finite_array
from tfpercival.core.times import leap_seconds
from tfpercival.instruments.noise import SPEED_OF_LIGHT

# The WGS-84 ellipsoid, in metres.
_EQUATOR = 6378137.0
_POLE = 6356752.314
# Days from the GPS epoch to J2000.
_J2000 = 7300.5


class LocalAxes(NamedTuple):
    """Earth-fixed unit vectors (3, ...) at a place on the globe, or at a source on the sky."""

    east: FloatArray
    north: FloatArray
    up: FloatArray


def local_axes(longitude: FloatArray, latitude: FloatArray) -> LocalAxes:
    """The axes at a longitude and a latitude, in radians."""
    cos_lon, sin_lon = np.cos(longitude), np.sin(longitude)
    cos_lat, sin_lat = np.cos(latitude), np.sin(latitude)
    return LocalAxes(
        east=np.array([-sin_lon, cos_lon, 0 * cos_lon]),
        north=np.array([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]),
        up=np.array([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]),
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
        numbers = [self.latitude, self.longitude, self.elevation, *self.azimuths, *self.tilts]
        finite_array(numbers, f"Detector {self.name}")

    @functools.cached_property
    def position(self) -> FloatArray:
        """The vertex in Earth-fixed light-seconds."""
        up = local_axes(np.array(self.longitude), np.array(self.latitude)).up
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
        along = self.tensor @ east
        across = self.tensor @ north
        return (np.sum(east * along - north * across, 0) - 2j * np.sum(east * across, 0)) * turn

    def delay(self, direction: FloatArray) -> FloatArray:
        """Seconds from a wave's passing the Earth's centre to its arrival, for sources (3, n)."""
        return -self.position @ direction


# Surveyed values, as LALSuite's LALDetectors.h gives them.
_SITES = (
    Detector("H1", 0.81079526383, -2.08405676917, elevation=142.554,
             azimuths=(5.654877186, 4.084080696), tilts=(-6.195e-4, 1.25e-5)),
    Detector("L1", 0.53342313506, -1.58430937078, elevation=-6.574,
             azimuths=(4.403177738, 2.832381487), tilts=(-3.121e-4, -6.107e-4)),
    Detector("V1", 0.76151183984, 0.18333805213, elevation=51.884,
             azimuths=(0.339162856, 5.051551819)),
    Detector("K1", 0.6355068497, 2.396441015, elevation=414.181,
             azimuths=(1.05411303, -0.5166798234), tilts=(3.1414e-3, -3.627e-3)),
)  # fmt: skip
DETECTORS = {detector.name: detector for detector in _SITES}


def sidereal_time(gps: float) -> float:
    """Greenwich mean sidereal time in radians, by the IAU 1982 formula with UT1 taken as UTC."""
    days = (gps - leap_seconds(gps)) / 86400 - _J2000
    centuries = days / 36525
    seconds = 67310.54841 + 86400 * (days % 1) + centuries * (8640184.812866 + 0.093104 * centuries)
    return float(seconds % 86400 / 86400 * 2 * np.pi)
