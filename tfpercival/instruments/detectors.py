"""The geometry of ground-based detectors, and how a network of them sees a wave."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import lal
import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, finite_array, phasor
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


class Geometry(NamedTuple):
    """Where m sources lie, how they are turned and when they merge. Each field has shape (m,).

    Attributes:
        longitude: The right ascension less the sidereal time, so that it is fixed to the Earth.
        time: When the wave passes the Earth's centre, in seconds from the network's `time`.
    """

    longitude: FloatArray
    dec: FloatArray
    psi: FloatArray
    theta_jn: FloatArray
    time: FloatArray


def isotropic_geometry(count: int, random: np.random.Generator) -> Geometry:
    """Sources at time zero that lie anywhere on the sky, and are turned in any way."""
    return Geometry(
        longitude=random.uniform(0, 2 * np.pi, count),
        dec=np.arcsin(random.uniform(-1, 1, count)),
        psi=random.uniform(0, np.pi, count),
        theta_jn=np.arccos(random.uniform(-1, 1, count)),
        time=np.zeros(count),
    )


class Arrivals(NamedTuple):
    """Each detector's complex response, and when the wave arrives there. Both are (K, m)."""

    factors: ComplexArray
    times: FloatArray


@dataclass(frozen=True)
class DetectorNetwork:
    """The response of K detectors around a GPS `time`, to the dominant mode at 1 Mpc:

        h_k(f) = [F+ (1 + cos^2 theta_jn) / 2 - i Fx cos theta_jn] h(f)
                 * exp(2 i phase - 2 pi i f t_k) / luminosity_distance

    The Earth is held still at `time`.
    """

    detectors: tuple[Detector, ...]
    time: float

    def arrivals(self, geometry: Geometry) -> Arrivals:
        """The bracket above, and t_k in seconds from `time`."""
        patterns, times = self.patterns(geometry)
        cosine = np.cos(geometry.theta_jn)
        return Arrivals(patterns.real * (1 + cosine**2) / 2 - 1j * patterns.imag * cosine, times)

    def patterns(self, geometry: Geometry) -> Arrivals:
        """F+ + i Fx, and t_k in seconds from `time`. The inclination plays no part."""
        axes = local_axes(geometry.longitude, geometry.dec)
        turn = np.exp(-2j * geometry.psi)
        patterns = np.array([d.antenna(axes.east, axes.north, turn) for d in self.detectors])
        delays = np.array([detector.delay(axes.up) for detector in self.detectors])
        return Arrivals(patterns, geometry.time + delays)

    def direction(self, ra: float, dec: float) -> FloatArray:
        """The unit vector (3,) towards a place on the sky, in axes that are fixed to the Earth."""
        return local_axes(np.array([ra - sidereal_time(self.time)]), np.array([dec])).up[:, 0]

    def geometry(self, parameters: Parameters) -> Geometry:
        """The geometry of sources whose parameters have bilby's names."""
        return Geometry(
            longitude=parameters["ra"] - sidereal_time(self.time),
            dec=parameters["dec"],
            psi=parameters["psi"],
            theta_jn=parameters["theta_jn"],
            time=parameters["geocent_time"] - self.time,
        )

    def parameters(self, geometry: Geometry) -> dict[str, FloatArray]:
        """The inverse of `geometry`."""
        return {
            "ra": (geometry.longitude + sidereal_time(self.time)) % (2 * np.pi),
            "dec": geometry.dec,
            "psi": geometry.psi,
            "theta_jn": geometry.theta_jn,
            "geocent_time": self.time + geometry.time,
        }

    def strain(
        self, polarisations: ComplexArray, frequencies: FloatArray, sources: Parameters
    ) -> ComplexArray:
        """Each detector's strain (n, K, F), from the sources' plus and cross (n, 2, F) at 1 Mpc."""
        patterns, times = self.patterns(self.geometry(sources))
        responses = np.stack([patterns.real, patterns.imag]) / sources["luminosity_distance"]
        delays = phasor(-2 * np.pi * times.T[..., None] * frequencies)
        return np.asarray(responses.T @ polarisations * delays)
