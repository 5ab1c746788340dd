"""An event's signals at a few frequencies, as whitened vectors that are fitted by least squares.

Modes are shifted in time and phase, and scaled, so that all binaries agree with one. A fit's time,
phase and distance then hardly depend on its masses and spins. They are *aligned* values, and differ
from the waveform's own, *physical* ones by a function of the masses and spins. That change keeps
every volume, so densities are the same in both.

A point is a place in the prior's cube, followed by the seven `Extrinsic` parameters in LISA's
frame. Points have the shape (B, S, N + 7), for S trials of each of B fits. Either all B fit one
event, or each has its own event, whose arrays then begin with the axes (B, 1).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, phasor
from tfpercival.instruments.tdi import Constellation, Extrinsic
from tfpercival.lisa.frame import extrinsic_of, intrinsic_of, make_points, on_branch
from tfpercival.lisa.physics import Physics

# Anchors lie this many deviations from the signal's mean log frequency.
_ANCHOR_PLACES = np.linspace(-1.2, 1.2, 5)
_LEAST_SPREAD = 0.02
# This bounds the scaling of a binary that has almost no signal where the reference has.
_MOST_GAIN = 3.0
BRANCHES = np.arange(4)


class Shift(NamedTuple):
    """A waveform's `lag` in seconds, its `turn` of the orbit in radians, and its log `gain`."""

    lag: FloatArray
    turn: FloatArray
    gain: FloatArray

    def to_aligned(self, points: FloatArray) -> FloatArray:
        old = extrinsic_of(points)
        new = old._replace(
            time=old.time + self.lag,
            phase=old.phase + self.turn,
            log_distance=old.log_distance - self.gain,
        )
        return make_points(intrinsic_of(points), new)

    def to_physical(self, points: FloatArray) -> FloatArray:
        return Shift._make(map(np.negative, self)).to_aligned(points)


class Aligned(NamedTuple):
    """Modes (..., M, J), and the shift (...) that was taken out of them."""

    strain: ComplexArray
    shift: Shift


class AlignedModes:
    """ROMAN's unwrapped phase gives a rough shift, and the waveform's own strain the rest.

    Args:
        nodes: Each mode's frequencies, shape (..., M, J).
        power: The reference's squared SNR (..., J) around the dominant mode's nodes, in any unit.
        reference: The masses and spins (...) of the binary with which all are to agree.

    Attributes:
        weights: Each node's share of that power.
        pivot: A frequency (..., 1, 1) amid the signal's power.
    """

    def __init__(
        self, physics: Physics, nodes: FloatArray, power: FloatArray, reference: Parameters
    ) -> None:
        self.physics = physics
        self.nodes = nodes
        self._reference = reference
        self.weights = power / power.sum(-1, keepdims=True)
        self._anchors = _anchors(nodes[..., 0, :], power)
        self.pivot = np.median(self._anchors, -1)[..., None, None]
        strain = self._roughly(reference).strain[..., 0, :]
        self._inverse = np.divide(1, strain, out=np.zeros_like(strain), where=strain != 0)

    def __call__(self, position: FloatArray) -> ComplexArray:
        """The modes (..., M, J) at places (..., N) in the cube."""
        return self.at(position).strain

    def at(self, position: FloatArray) -> Aligned:
        strain, rough = self._roughly(self.physics.values(position))
        fine = self._fine_shift(strain[..., 0, :] * self._inverse)
        return Aligned(strain * self._factor(fine), Shift._make(map(np.add, rough, fine)))

    def unwound(self, position: FloatArray, centre: FloatArray) -> ComplexArray:
        """The modes at places (..., N), to first order in their phases' change from a `centre`.

        Unlike the modes themselves, these stay nearly polynomial when the phases change by much.
        """
        own, middle = map(self.at, (position, centre))
        change = self._phases(position, own.shift) - self._phases(centre, middle.shift)
        return np.asarray(own.strain * phasor(change) - 1j * change * middle.strain)

    def by_roman(self) -> "AlignedModes":
        physics = replace(self.physics, waveform=self.physics.roman)
        return AlignedModes(physics, self.nodes, self.weights, self._reference)

    def to_physical(self, points: FloatArray) -> FloatArray:
        return self.at(intrinsic_of(points)).shift.to_physical(points)

    def from_physical(self, points: FloatArray) -> FloatArray:
        return self.at(intrinsic_of(points)).shift.to_aligned(points)

    def _phases(self, position: FloatArray, shift: Shift) -> FloatArray:
        """ROMAN's unwrapped ones (..., M, J), after the shift."""
        phases = self.physics.roman.polar(self.physics.values(position), self.nodes).phase
        return phases - self._angles(shift)

    def _angles(self, shift: Shift) -> FloatArray:
        lag, turn, _ = (each[..., None, None] for each in shift)
        return np.asarray(2 * np.pi * self.nodes * lag + self.physics.orders[:, None] * turn)

    def _factor(self, shift: Shift) -> ComplexArray:
        return np.asarray(phasor(self._angles(shift)) * np.exp(-shift.gain)[..., None, None])

    def _roughly(self, values: Parameters) -> Aligned:
        """The modes whose phase, by ROMAN, is level and zero across the anchors."""
        phase = self.physics.roman.polar(values, self._anchors[..., None, :]).phase[..., 0, :]
        level = np.full(len(_ANCHOR_PLACES), 1 / len(_ANCHOR_PLACES))
        shift = _line_through(self._anchors, phase, level)
        strain = self.physics.waveform.modes(values, self.nodes)
        return Aligned(strain * self._factor(shift), shift)

    def _fine_shift(self, ratios: ComplexArray) -> Shift:
        """From the dominant mode over the reference's (..., J), to first order in its phase."""
        squared_size = np.sum(self.weights * abs(ratios) ** 2, -1)
        gain = np.log(squared_size.clip(*np.exp([-2 * _MOST_GAIN, 2 * _MOST_GAIN]))) / 2
        angle = np.angle(np.sum(self.weights * ratios, -1))[..., None]
        phase = -angle - (ratios * phasor(-angle)).imag * np.exp(-gain)[..., None]
        return _line_through(self.nodes[..., 0, :], phase, self.weights)._replace(gain=gain)


def _line_through(frequencies: FloatArray, phase: FloatArray, weights: FloatArray) -> Shift:
    """The shift that best fits the dominant mode's phase (..., F), with weights that sum to 1."""
    centre = np.sum(weights * frequencies, -1)
    offsets = frequencies - centre[..., None]
    slope = np.sum(weights * offsets * phase, -1) / np.sum(weights * offsets**2, -1)
    return Shift(slope / (2 * np.pi), (np.sum(weights * phase, -1) - slope * centre) / 2, 0 * slope)


def _anchors(frequencies: FloatArray, power: FloatArray) -> FloatArray:
    """Frequencies (..., A) across a signal that has this power at `frequencies` (..., F)."""
    logs = np.log(frequencies)
    mean = np.average(logs, -1, power)[..., None]
    spread = np.sqrt(np.average((logs - mean) ** 2, -1, power))[..., None]
    return np.asarray(np.exp(mean + np.maximum(spread, _LEAST_SPREAD) * _ANCHOR_PLACES))


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A log likelihood of the form constant - |vector - target|^2 / 2.

    Attributes:
        at_pivot: The response to the dominant mode at the modes' pivot.
        whiten: Maps each channel's and mode's strain (..., K, M, J) to vectors (..., V).
    """

    modes: AlignedModes
    constellation: Constellation
    at_pivot: Constellation
    whiten: Callable[[ComplexArray], FloatArray]
    target: FloatArray

    def vectors(self, modes: ComplexArray, transfer: ComplexArray) -> FloatArray:
        return self.whiten(modes[..., None, :, :] * transfer)

    def vectors_at(self, points: FloatArray) -> FloatArray:
        transfer = self.constellation.transfer(extrinsic_of(points))
        return self.vectors(self.modes(intrinsic_of(points)), transfer)

    def misfit(self, vectors: FloatArray) -> FloatArray:
        difference = vectors - self.target
        return np.asarray(np.einsum("...v,...v->...", difference, difference))

    def branch_misfits(self, modes: ComplexArray, sources: Extrinsic) -> FloatArray:
        """The misfits (..., 4) of sources `on_branch`, which turns the order m by i^(2 - m)."""
        transfer = self.constellation.transfer(sources)
        orders = self.modes.physics.orders[:, None]
        branches = BRANCHES if np.any(orders != 2) else BRANCHES[:1]
        each = [self.vectors(modes * 1j ** (n * (2 - orders)), transfer) for n in branches]
        misfits = np.stack([self.misfit(vectors) for vectors in each], -1)
        return np.broadcast_to(misfits, (*misfits.shape[:-1], len(BRANCHES)))

    def on_best_branch(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each point on the branch that fits best, and its misfit there."""
        position = intrinsic_of(points)
        misfits = self.branch_misfits(self.modes(position), extrinsic_of(points))
        return make_points(
            position, on_branch(extrinsic_of(points), misfits.argmin(-1))
        ), misfits.min(-1)
