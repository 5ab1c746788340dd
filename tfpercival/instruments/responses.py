"""How the paper's single channel, and a network of ground-based detectors, see a wave."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.protocols import DOMINANT_MODE, Modes, Parameters, Response
from tfpercival.instruments.detectors import Detector, local_axes, sidereal_time


class SingleChannel(Response):
    """The paper's detector: the sum over modes of h_lm(f) exp(i m phase - 2 pi i f geocent_time).

    Sources that have neither parameter coalesce at time zero, with phase zero.
    """

    def project(self, modes: Modes, parameters: Parameters) -> ComplexArray:
        strain = modes.strain
        if "phase" in parameters:
            orders = np.array([mode.order for mode in modes.indices])[:, None]
            phase = parameters["phase"][:, None, None]
            time = parameters["geocent_time"][:, None, None]
            strain = strain * np.exp(1j * (orders * phase - 2 * np.pi * modes.frequencies * time))
        return np.asarray(strain.sum(1, keepdims=True))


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
class DetectorNetwork(Response):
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
        self, polarisations: ComplexArray, frequencies: FloatArray, source: Parameters
    ) -> ComplexArray:
        """Each detector's strain (K, F) from one source's plus and cross (2, F) at 1 Mpc."""
        patterns, times = self.patterns(self.geometry(source))
        plus, cross = polarisations / source["luminosity_distance"]
        delays = np.exp(-2j * np.pi * times * frequencies)
        return np.asarray((patterns.real * plus + patterns.imag * cross) * delays)

    def project(self, modes: Modes, parameters: Parameters) -> ComplexArray:
        if modes.indices != (DOMINANT_MODE,):
            raise InputError(f"Only the (2, 2) mode can be projected, not {modes.indices}.")
        factors, times = self.arrivals(self.geometry(parameters))
        factors = factors * np.exp(2j * parameters["phase"]) / parameters["luminosity_distance"]
        delays = np.exp(-2j * np.pi * times.T[..., None] * modes.frequencies)
        return np.asarray(factors.T[..., None] * delays * modes.strain)
