"""Simulated events in the form that the real ones are fitted in, many at once.

Each mode is sampled at a few frequencies, each of which stands for a bin with its own noise. That
leaves out the small overlaps of one mode with another.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.parameters import Parameters
from tfpercival.instruments.tdi_noise import TdiNoise
from tfpercival.lisa.alignment import AlignedModes
from tfpercival.lisa.data.spectrum import NOTCH
from tfpercival.lisa.least_squares.nodes import last_frequencies, nodes_between
from tfpercival.lisa.least_squares.signals import LeastSquares
from tfpercival.lisa.physics import Physics
from tfpercival.lisa.settings import BAND
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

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
    low = np.maximum(_passing(values, conditions.first)[..., None] * orders / 2, BAND.low)
    high = np.minimum(last_frequencies(values, orders), BAND.high)
    high = np.minimum(high, _passing(values, conditions.last)[..., None] * orders / 2)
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
    return LeastSquares(
        modes=modes,
        constellation=physics.constellation(nodes, -_left(values, 2 * nodes / orders[:, None])),
        at_pivot=physics.constellation(modes.pivot, -_left(values, modes.pivot)),
        whiten=whiten,
        target=np.zeros(1),
    )


def with_signals(
    model: LeastSquares, vectors: FloatArray, random: np.random.Generator
) -> LeastSquares:
    """The model whose data are these whitened signals in noise."""
    return replace(model, target=vectors + random.standard_normal(vectors.shape))


def _passing(values: Parameters, seconds: FloatArray) -> FloatArray:
    """The dominant mode's frequency this long before the merger, at leading order."""
    mass = values["chirp_mass"] * SOLAR_MASS_SECONDS
    return np.asarray((5 * mass / np.maximum(seconds, 1e-9)) ** (3 / 8) / (8 * np.pi * mass))


def _left(values: Parameters, frequencies: FloatArray) -> FloatArray:
    """The inverse of `_passing`, for frequencies (..., M, J)."""
    mass = values["chirp_mass"][..., None, None] * SOLAR_MASS_SECONDS
    return np.asarray(5 * mass * (8 * np.pi * mass * frequencies) ** (-8 / 3))
