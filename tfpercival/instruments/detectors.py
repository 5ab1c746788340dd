"""The geometry of ground-based detectors, and sidereal time."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import lal
import numpy as np

from tfpercival.core.arrays import FloatArray, finite_array
from tfpercival.core.errors import InputError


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

    @classmethod
    def at_site(cls, name: str) -> "Detector":
        """The one that LAL knows by this name."""
        site = lal.cached_detector_by_prefix[name].frDetector
        place = (site.vertexLatitudeRadians, site.vertexLongitudeRadians, site.vertexElevation)
        azimuths = (site.xArmAzimuthRadians, site.yArmAzimuthRadians)
        return cls(name, *place, azimuths, (site.xArmAltitudeRadians, site.yArmAltitudeRadians))

    @property
    def position(self) -> FloatArray:
        """The vertex in Earth-fixed light-seconds."""
        return self._geometry[0]

    @property
    def tensor(self) -> FloatArray:
        """The response tensor (3, 3)."""
        return self._geometry[1]

    @functools.cached_property
    def _geometry(self) -> tuple[FloatArray, FloatArray]:
        site = lal.FrDetector()
        site.vertexLatitudeRadians, site.vertexLongitudeRadians = self.latitude, self.longitude
        site.vertexElevation = self.elevation
        site.xArmAzimuthRadians, site.yArmAzimuthRadians = self.azimuths
        site.xArmAltitudeRadians, site.yArmAltitudeRadians = self.tilts
        made = lal.CreateDetector(None, site, lal.LALDETECTORTYPE_IFODIFF)
        return made.location / lal.C_SI, made.response.astype(float)

    def antenna(self, east: FloatArray, north: FloatArray, turn: np.ndarray) -> np.ndarray:
        """F+ + i Fx for sources with these `local_axes` (3, n), where `turn` is exp(-2i psi)."""
        along = self.tensor @ east
        across = self.tensor @ north
        return (np.sum(east * along - north * across, 0) - 2j * np.sum(east * across, 0)) * turn

    def delay(self, direction: FloatArray) -> FloatArray:
        """Seconds from a wave's passing the Earth's centre to its arrival, for sources (3, n)."""
        return -self.position @ direction


DETECTORS = {name: Detector.at_site(name) for name in ("H1", "L1", "V1", "K1")}


def sidereal_time(gps: float) -> float:
    """Greenwich mean sidereal time in radians."""
    if not 0 <= gps < 2**31:
        raise InputError(f"The GPS time {gps:.1f} does not lie between 1980 and 2047.")
    return float(lal.GreenwichMeanSiderealTime(gps) % (2 * np.pi))
