"""Simulated events in the form that the real ones are fitted in, many at once.

Each mode is sampled at a few frequencies, each of which stands for a bin with its own noise. That
leaves out the small overlaps of one mode with another.
"""

from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.instruments.tdi_noise import TdiNoise
from tfpercival.lisa.data.spectrum import NOTCH
from tfpercival.lisa.least_squares.alignment import AlignedModes
from tfpercival.lisa.least_squares.nodes import last_frequencies, nodes_between
from tfpercival.lisa.least_squares.signals import LeastSquares
from tfpercival.lisa.physics import Physics
from tfpercival.lisa.settings import BAND
from tfpercival.waveforms.taylorf2 import frequency_before, seconds_from

_NODES = 14


class Conditions(NamedTuple):
    """How each of B events is observed. Every array has the shape (B, 1).

    Attributes:
        first, last: How many seconds before the merger the data begin and end.
        has_higher_modes: Whether the signal and the fit have any.
    """

    noise: TdiNoise
    first: FloatArray
    last: FloatArray
    has_higher_modes: np.ndarray

    def take(self, rows: np.ndarray) -> "Conditions":
        noise = TdiNoise._make(np.asarray(level)[rows] for level in self.noise)
        return Conditions(noise, self.first[rows], self.last[rows], self.has_higher_modes[rows])


def noiseless_model(physics: Physics, position: FloatArray, conditions: Conditions) -> LeastSquares:
    """That of events at places (B, N) in the cube, with nothing yet in their data."""
    values = physics.values(position[:, None])
    orders = physics.orders
    mass = values["chirp_mass"][..., None]
    first, last = (
        frequency_before(np.maximum(seconds[..., None], 1e-9), mass) * orders / 2
        for seconds in (conditions.first, conditions.last)
    )
    low = np.maximum(first, BAND.low)
    high = np.minimum(last_frequencies(values, orders), np.minimum(last, BAND.high))
    nodes = nodes_between(low, np.maximum(high, 1.1 * low), values, orders, _NODES)
    widths = np.gradient(nodes, axis=-1) * np.r_[0.5, np.ones(_NODES - 2), 0.5]
    noise = TdiNoise._make(np.asarray(level)[..., None, None] for level in conditions.noise)
    weights = np.moveaxis(4 * widths / noise.psd(nodes, physics.generation, NOTCH), 0, -3)
    is_present = conditions.has_higher_modes[..., None] | (np.arange(len(orders)) == 0)
    roots = np.sqrt(weights) * is_present[..., None, :, None]

    def whiten(strain: ComplexArray) -> FloatArray:
        whitened = np.ascontiguousarray(strain * roots)
        return whitened.reshape(*whitened.shape[:-3], -1).view(float)

    dominant = nodes[..., :1, :]
    amplitude = physics.roman.polar(values, dominant).amplitude * physics.overhead(dominant)
    power = weights[..., 0, 0, :] * abs(amplitude[..., 0, :]) ** 2
    modes = AlignedModes(physics, nodes, power, values)
    times = -seconds_from(2 * nodes / orders[:, None], mass[..., None])
    return LeastSquares(
        modes=modes,
        constellation=physics.constellation(nodes, times),
        at_pivot=physics.constellation(modes.pivot, -seconds_from(modes.pivot, mass[..., None])),
        whiten=whiten,
        target=np.zeros(1),
    )
