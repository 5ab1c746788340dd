"""Coordinates for sky position, time and psi in which an event's posterior is simple."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.instruments.detectors import Detector, local_axes
from tfpercival.instruments.responses import DetectorNetwork, Geometry
from tfpercival.priors.host import Sky
from tfpercival.problems.ground.node_sums import OVERLAP_TIMES

_TURN = 2 * np.pi
_QUARTER_TURN = np.pi / 2


class GeometryCube(Protocol):
    """Coordinates in which the prior is uniform.

    Attributes:
        periodic: The coordinates whose two ends are one point.
        duration: The seconds that its time coordinate spans.
    """

    periodic: tuple[int, ...]
    duration: float

    def points(self, geometry: Geometry) -> FloatArray: ...

    def geometry(self, x: FloatArray, random: np.random.Generator) -> Geometry: ...


class SkyCube(GeometryCube):
    """The prior is uniform in all four coordinates:

    - the arrival time in the first detector;
    - the cosine of the angle from the baseline to the second, which their delay measures;
    - the angle around that baseline;
    - psi modulo a quarter turn, which only changes the strain's sign.

    Args:
        detectors: The loudest first.
    """

    periodic = (2, 3)
    duration = float(np.ptp(OVERLAP_TIMES))

    def __init__(self, detectors: Sequence[Detector]) -> None:
        self._first = detectors[0]
        baseline = self._first.position - (detectors[1].position if detectors[1:] else 0)
        self._axes = np.linalg.svd(baseline[None]).Vh

    def points(self, geometry: Geometry) -> FloatArray:
        """Shape (m, 4)."""
        direction = local_axes(geometry.longitude, geometry.dec).up
        along, first, second = self._axes @ direction
        arrival = geometry.time + self._first.delay(direction)
        columns = [
            (arrival - OVERLAP_TIMES[0]) / self.duration,
            (1 + along) / 2,
            np.arctan2(second, first) / _TURN % 1,
            geometry.psi / _QUARTER_TURN % 1,
        ]
        return np.clip(np.transpose(columns), 0, 1)

    def geometry(self, x: FloatArray, random: np.random.Generator) -> Geometry:
        """The sources at points (m, 4), with either of the two values of psi and no inclination."""
        arrival, height, around, psi = x.T
        along = 2 * height - 1
        across = np.sqrt(1 - along**2) * np.array([np.cos(_TURN * around), np.sin(_TURN * around)])
        direction = self._axes.T @ np.vstack([along, across])
        time = OVERLAP_TIMES[0] + self.duration * arrival - self._first.delay(direction)
        return _geometry(direction, psi, time, random)


class HostCube(GeometryCube):
    """The same for a source in a known `direction` (3,): its geocentric time, and psi."""

    periodic = (1,)
    duration = SkyCube.duration

    def __init__(self, direction: FloatArray) -> None:
        self._direction = direction

    def points(self, geometry: Geometry) -> FloatArray:
        time = (geometry.time - OVERLAP_TIMES[0]) / self.duration
        return np.clip(np.transpose([time, geometry.psi / _QUARTER_TURN % 1]), 0, 1)

    def geometry(self, x: FloatArray, random: np.random.Generator) -> Geometry:
        time, psi = x.T
        directions = np.repeat(self._direction[:, None], len(x), 1)
        return _geometry(directions, psi, OVERLAP_TIMES[0] + self.duration * time, random)


class WithInclination(GeometryCube):
    """Another cube, with cos(theta_jn) as one more coordinate."""

    def __init__(self, cube: GeometryCube) -> None:
        self._cube = cube
        self.periodic = cube.periodic
        self.duration = cube.duration

    def points(self, geometry: Geometry) -> FloatArray:
        return np.c_[self._cube.points(geometry), (1 + np.cos(geometry.theta_jn)) / 2]

    def geometry(self, x: FloatArray, random: np.random.Generator) -> Geometry:
        geometry = self._cube.geometry(x[:, :-1], random)
        return geometry._replace(theta_jn=np.arccos(2 * x[:, -1] - 1))


def cube_for(instrument: DetectorNetwork, loudness: FloatArray, host: Sky | None) -> GeometryCube:
    """That of an event with this `loudness` (K,) in each detector, and perhaps a known host."""
    if host is not None:
        return HostCube(instrument.direction(*host))
    return SkyCube([instrument.detectors[index] for index in np.argsort(-loudness)])


def _geometry(
    direction: FloatArray, psi: FloatArray, time: FloatArray, random: np.random.Generator
) -> Geometry:
    """Sources in the directions (3, m), with psi given as a share of a quarter turn."""
    return Geometry(
        longitude=np.arctan2(direction[1], direction[0]),
        dec=np.arcsin(np.clip(direction[2], -1, 1)),
        psi=_QUARTER_TURN * (psi + random.integers(2, size=len(psi))),
        theta_jn=np.full(len(psi), np.nan),
        time=time,
    )
