"""How a network of ground-based detectors sees a wave."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, phasor
from tfpercival.core.parameters import Parameters
from tfpercival.instruments.detectors import Detector, local_axes, sidereal_time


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
