"""LISA's own frame at one moment, in which an event's sky, orientation and time are sampled.

The z axis is normal to the constellation, and the x axis points to spacecraft 1. Times are those at
the constellation's centre, in seconds from the time that the user gave. There the data fix the time
whatever the sky, and the sky's eight modes are simple images of one another (arXiv:2003.00357).
"""

from dataclasses import dataclass

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.instruments.tdi import Extrinsic, Orbits, sky_axes

QUARTER_TURN = np.pi / 2


@dataclass(frozen=True, eq=False)
class Frame:
    """Attributes:
    time: The file's time that is zero here.
    axes: Its own axes as rows (3, 3), in ecliptic ones.
    centre: Its origin (3,), in light seconds from the barycentre.
    """

    orbits: Orbits
    time: float
    axes: FloatArray
    centre: FloatArray

    @classmethod
    def at(cls, orbits: Orbits, time: float, moment: float) -> "Frame":
        """The frame of the constellation at the file's time `moment`."""
        spacecraft = orbits(np.array(moment))
        centre = spacecraft.mean(0)
        first, second, _ = spacecraft - centre
        normal = np.cross(first, second)
        axes = np.array([first, np.cross(normal, first), normal])
        return cls(orbits, time, axes / np.linalg.norm(axes, axis=1, keepdims=True), centre)

    def positions(self, times: FloatArray) -> FloatArray:
        """Those of the spacecraft (spacecraft, axis, ...), at this frame's times (...)."""
        ecliptic = np.moveaxis(self.orbits(self.time + times), 1, -1)
        return np.moveaxis((ecliptic - self.centre) @ self.axes.T, -1, 1)

    def to_ecliptic(self, sources: Extrinsic) -> Extrinsic:
        """The same sources in ecliptic axes, with the file's time at the barycentre."""
        turned = _turned(sources, self.axes.T)
        return turned._replace(time=self.time + sources.time - self._delay(turned))

    def from_ecliptic(self, sources: Extrinsic) -> Extrinsic:
        time = sources.time - self.time + self._delay(sources)
        return _turned(sources, self.axes)._replace(time=time)

    def _delay(self, ecliptic: Extrinsic) -> FloatArray:
        """How long after the barycentre a wave passes the origin."""
        return np.tensordot(self.centre, sky_axes(ecliptic.longitude, ecliptic.latitude).travel, 1)


def _turned(sources: Extrinsic, rotation: FloatArray) -> Extrinsic:
    old = sky_axes(sources.longitude, sources.latitude)
    x, y, z = -np.tensordot(rotation, old.travel, 1)
    longitude = np.arctan2(y, x) % (2 * np.pi)
    latitude = np.arcsin(np.clip(z, -1, 1))
    across = np.tensordot(rotation, old.across, 1)
    twist = np.angle(np.sum(across * sky_axes(longitude, latitude).across.conj(), 0))
    return sources._replace(
        longitude=longitude, latitude=latitude, psi=(sources.psi - twist) % np.pi
    )


def extrinsic_of(columns: FloatArray) -> Extrinsic:
    """The sources whose seven extrinsic parameters end each row of an array."""
    return Extrinsic._make(np.moveaxis(columns[..., -len(Extrinsic._fields) :], -1, 0))


def make_points(position: FloatArray, sources: Extrinsic) -> FloatArray:
    """Points (..., N + 7), from places (..., N) in the cube and extrinsic parameters (...)."""
    return np.stack(np.broadcast_arrays(*np.moveaxis(position, -1, 0), *sources), -1)


def intrinsic_of(points: FloatArray) -> FloatArray:
    """The places in the cube with which points begin."""
    return points[..., : -len(Extrinsic._fields)]


def within_ranges(sources: Extrinsic) -> Extrinsic:
    """The same sources, with any latitude or inclination that has passed a pole brought back."""
    is_past_pole = np.cos(sources.latitude) < 0
    is_past_axis = np.sin(sources.theta_jn) < 0
    return sources._replace(
        longitude=sources.longitude + np.pi * is_past_pole,
        latitude=np.arcsin(np.sin(sources.latitude)),
        theta_jn=np.arccos(np.cos(sources.theta_jn)),
        phase=sources.phase + np.pi * is_past_axis,
    )


def sky_images(sources: Extrinsic) -> Extrinsic:
    """The eight sources (..., 8) that a small LISA at rest could not tell apart.

    Four differ by quarter turns of the longitude and psi, and four are their mirror images.
    """
    each = Extrinsic._make(field[..., None] for field in sources)
    turns = QUARTER_TURN * (np.arange(8) % 4)
    is_mirrored = np.arange(8) >= 4
    return each._replace(
        longitude=each.longitude + turns,
        latitude=np.where(is_mirrored, -each.latitude, each.latitude),
        theta_jn=np.where(is_mirrored, np.pi - each.theta_jn, each.theta_jn),
        psi=np.where(is_mirrored, -each.psi, each.psi) + turns,
    )


def on_branch(sources: Extrinsic, branch: np.ndarray) -> Extrinsic:
    """A quarter turn of both psi and the phase changes only the higher modes. There are four."""
    turn = QUARTER_TURN * branch
    return sources._replace(psi=sources.psi + turn, phase=sources.phase + turn)


def isotropic(shape: tuple[int, ...], random: np.random.Generator) -> Extrinsic:
    """Sources at time zero and 1 Mpc that lie anywhere on the sky, and are turned in any way."""
    return Extrinsic(
        time=np.zeros(shape),
        longitude=random.uniform(0, 2 * np.pi, shape),
        latitude=np.arcsin(random.uniform(-1, 1, shape)),
        theta_jn=np.arccos(random.uniform(-1, 1, shape)),
        psi=random.uniform(0, np.pi, shape),
        phase=random.uniform(0, 2 * np.pi, shape),
        log_distance=np.zeros(shape),
    )
