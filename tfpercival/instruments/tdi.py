"""LISA's orbits, and its response in the channels A, E and T of time-delay interferometry (TDI).

The conventions are the LISA Data Challenge's. A wave that travels along k shifts the frequency of
the light that goes from spacecraft j to i, along the unit vector n and for a time L, by

    y_ij(f) = -i pi f L sinc[pi f L (1 - k.n)] exp[-i pi f (L + k.(x_i + x_j))] n.h(f).n

Each mode of a chirp has the frequency f at one time, and sees the spacecraft where they are then
(arXiv:1806.10734 at leading order, and arXiv:2003.00357). With D_j = exp(-2 pi i f L_1j),

    X = (1 - D_2^2) (y_13 + D_3 y_31) - (1 - D_3^2) (y_12 + D_2 y_21)

in the first generation. The second has the further factor 1 - D_2^2 D_3^2. Y and Z follow by
turning the indices, and `TO_AET` combines the three.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.interpolate

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, phasor
from tfpercival.core.series import TO_AET
from tfpercival.core.spherical_harmonics import Mode, spin_weighted
from tfpercival.instruments.noise import LISA_ARM, SPEED_OF_LIGHT

YEAR = 31558149.763545603
# These two lengths are in light seconds.
ARM = LISA_ARM / SPEED_OF_LIGHT
ORBIT_RADIUS = 149597870700.0 / SPEED_OF_LIGHT

# Maps times (...) in seconds to positions (spacecraft, axis, ...) in light seconds.
Orbits: TypeAlias = Callable[[FloatArray], FloatArray]


def rigid_orbits(times: FloatArray) -> FloatArray:
    """The LISA Data Challenge's orbits: a rigid triangle that rolls once around the Sun in a year.

    Each spacecraft circles the centre in a plane that leans 60 degrees from the ecliptic (see
    arXiv:gr-qc/0311069). At time zero the centre is on the x axis, and spacecraft 1 is lowest.
    """
    along = 2 * np.pi * np.asarray(times) / YEAR
    zero = np.zeros_like(along)
    outward = np.array([np.cos(along), np.sin(along), zero])
    forward = np.array([-np.sin(along), np.cos(along), zero])
    up = np.array([zero, zero, zero + 1])
    downhill = -(outward + np.sqrt(3) * up) / 2
    rolls = [along - 2 * np.pi * spacecraft / 3 for spacecraft in range(3)]
    offsets = np.array([np.cos(roll) * downhill + np.sin(roll) * forward for roll in rolls])
    return np.asarray(ORBIT_RADIUS * outward + ARM / np.sqrt(3) * offsets)


def tabulated_orbits(times: FloatArray, positions: FloatArray) -> Orbits:
    """The orbits through positions (spacecraft, axis, T) in metres, held still beyond both ends."""
    spline = scipy.interpolate.CubicSpline(times, positions / SPEED_OF_LIGHT, axis=-1)
    return lambda wanted: spline(np.clip(wanted, times[0], times[-1]))


class Extrinsic(NamedTuple):
    """Where sources lie and how they are turned, in the axes of the spacecraft's positions.

    Attributes:
        time: When the merger's wave passes the origin of those axes, in seconds.
        phase: The observer's azimuth around the binary.
        log_distance: Of the luminosity distance in Mpc.
    """

    time: FloatArray
    longitude: FloatArray
    latitude: FloatArray
    theta_jn: FloatArray
    psi: FloatArray
    phase: FloatArray
    log_distance: FloatArray

    @classmethod
    def of(cls, parameters: Parameters) -> "Extrinsic":
        """From the names that results have, which are for ecliptic axes."""
        names = ("coalescence_time", "ecliptic_longitude", "ecliptic_latitude", "theta_jn", "psi")
        columns = [parameters[name] for name in (*names, "phase")]
        return cls._make([*columns, np.log(parameters["luminosity_distance"])])

    def parameters(self) -> dict[str, FloatArray]:
        """The inverse of `of`."""
        return {
            "luminosity_distance": np.exp(self.log_distance),
            "theta_jn": self.theta_jn,
            "ecliptic_longitude": self.longitude,
            "ecliptic_latitude": self.latitude,
            "psi": self.psi,
            "phase": self.phase,
            "coalescence_time": self.time,
        }


class SkyAxes(NamedTuple):
    """The direction k (3, ...) in which a wave travels, and u + i v across it, for psi = 0."""

    travel: FloatArray
    across: ComplexArray


def sky_axes(longitude: FloatArray, latitude: FloatArray) -> SkyAxes:
    outward = np.array([np.cos(longitude), np.sin(longitude), 0 * longitude])
    up = np.array([0 * latitude, 0 * latitude, 1 + 0 * latitude])
    west = np.array([outward[1], -outward[0], outward[2]])
    north = np.cos(latitude) * up - np.sin(latitude) * outward
    return SkyAxes(-np.cos(latitude) * outward - np.sin(latitude) * up, west + 1j * north)


class _Arm(NamedTuple):
    """The arm from one spacecraft to the next, when each mode has each frequency.

    Attributes:
        direction, middle: n and the arm's centre, shape (3, ..., M, F).
        half_phase: pi f L.
        onward, back: What each channel (..., K, M, F) takes of the sinc of each way along it.
    """

    direction: FloatArray
    middle: FloatArray
    half_phase: FloatArray
    onward: ComplexArray
    back: ComplexArray


class Constellation:
    """The response to M modes, each at its own F frequencies (..., M, F).

    Args:
        positions: Those of the spacecraft when each mode has each frequency, in light seconds:
            shape (spacecraft, axis, ..., M, F).
    """

    def __init__(
        self, modes: Sequence[Mode], frequencies: FloatArray, positions: FloatArray, generation: int
    ) -> None:
        self._modes = modes
        self.frequencies = frequencies
        following = np.roll(positions, -1, 0)
        lengths = np.linalg.norm(following - positions, axis=1)
        half_phases = np.pi * frequencies * lengths
        delays = np.exp(-2j * half_phases)
        self._arms = [
            _Arm(
                (following[arm] - positions[arm]) / lengths[arm],
                (following[arm] + positions[arm]) / 2,
                half_phases[arm],
                *_shares(arm, half_phases, delays, generation),
            )
            for arm in range(3)
        ]

    def transfer(self, sources: Extrinsic) -> ComplexArray:
        """The factors (..., K, M, F) that turn modes h_(l,-m) at 1 Mpc into each channel's strain.

        The wave is h+ - i hx = sum Y_lm h_lm. At positive frequencies, that gives

            n.h.n = sum h_(l,-m) [(n.e)^2 Y_(l,-m) + (-1)^l conj((n.e)^2 Y_lm)] / 2,

        with e = (u + i v) exp(-i psi).
        """
        degrees, orders = np.transpose(self._modes)
        size = np.exp(-sources.log_distance[..., None] - 1j * orders * sources.phase[..., None]) / 2
        turn = np.exp(-2j * sources.psi)[..., None]
        left = spin_weighted(degrees, -orders, sources.theta_jn) * size * turn
        right = (-1.0) ** degrees * spin_weighted(degrees, orders, sources.theta_jn) * size / turn
        return self.polarised(sources, left, right)

    def polarised(
        self, sources: Extrinsic, left: ComplexArray, right: ComplexArray
    ) -> ComplexArray:
        """The same for n.h.n = left (n.e)^2 + right conj(n.e)^2 at psi = 0, given as (..., M)."""
        axes = sky_axes(sources.longitude[..., None, None], sources.latitude[..., None, None])
        total: ComplexArray = np.zeros((), complex)
        for arm in self._arms:
            along = _dot(axes.travel, arm.direction)
            pattern = _dot(axes.across, arm.direction) ** 2
            arrival = sources.time[..., None, None] + _dot(axes.travel, arm.middle)
            wave = pattern * left[..., None] + pattern.conj() * right[..., None]
            wave = wave * phasor(-2 * np.pi * self.frequencies * arrival)
            onward = wave * _sinc(arm.half_phase * (1 - along))
            back = wave * _sinc(arm.half_phase * (1 + along))
            total = total + arm.onward * onward[..., None, :, :] + arm.back * back[..., None, :, :]
        return total


def _shares(
    arm: int, half_phases: FloatArray, delays: ComplexArray, generation: int
) -> tuple[ComplexArray, ComplexArray]:
    """`onward` and `back` of one arm. It enters the Michelson variable at each of its two ends."""

    def michelson(other_arm: int) -> ComplexArray:
        other = delays[other_arm % 3] ** 2
        second = 1 - other * delays[arm] ** 2 if generation == 2 else 1
        link = -1j * half_phases[arm] * np.exp(-1j * half_phases[arm])
        return np.asarray((link * (1 - other) * second)[..., None, :, :])

    at_start = -michelson(arm - 1) * TO_AET[:, arm, None, None]
    at_end = michelson(arm + 1) * TO_AET[:, (arm + 1) % 3, None, None]
    delay = delays[arm][..., None, :, :]
    return at_end + delay * at_start, at_start + delay * at_end


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(first[0] * second[0] + first[1] * second[1] + first[2] * second[2])


def _sinc(angle: FloatArray) -> FloatArray:
    """A wave that runs exactly along an arm gives a zero here."""
    angle = np.maximum(angle, 1e-20)
    return np.asarray(np.sin(angle) / angle)
