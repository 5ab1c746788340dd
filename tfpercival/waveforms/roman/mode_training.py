"""Learning a ROMAN's tables and networks for each mode, from the mode over its leading part."""

from typing import NamedTuple

import lalsimulation
import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, phasor
from tfpercival.core.spherical_harmonics import Mode
from tfpercival.waveforms.multipoles import LATER_ALIGNMENT, XHM_MODES, XHM_ORDERS
from tfpercival.waveforms.roman.components import Expansion, expand_curves
from tfpercival.waveforms.roman.regression import Regression, fit_regression

# The tables' nodes, as logarithms of a frequency over the ringdown's.
GRID = np.linspace(np.log(1e-3), np.log(4.5), 400)
# The components of one curve may leave out this share of a signal's power, and be this many.
_LEFT_OUT = 1e-6
_MOST_COMPONENTS = 20
# This share of the curves may run wild, as the approximant's do for extreme spins and mass ratios.
_WILD = 0.03
_WIDTH = 96
_ITERATIONS = 80
# The dominant ringdown mixes into this mode, whose own phase is then far from smooth. So between
# these places on the grid, its phase passes over to following the dominant one's.
_MIXED = Mode(3, 2)
_MIXING = (-0.5, -0.1)


class _Curves(NamedTuple):
    """The curves (n, M, nodes) of n binaries, and the share of their power for a = 1."""

    amplitude: ComplexArray
    phase: FloatArray
    unit_power: FloatArray


class _Learned(NamedTuple):
    """One mode's network, and its tables (1 + G, 3, nodes)."""

    network: Regression
    tables: FloatArray


def unwound(rest: ComplexArray, is_inside: np.ndarray) -> FloatArray:
    """The phases p (n, M, nodes) of modes over their leading parts, each up to half turns.

    The dominant mode's is known up to whole turns.
    """
    # A mode's square keeps its phase where the amplitude changes sign.
    squares = rest**2
    steps = _held(-np.angle(squares[..., 1:] * squares[..., :-1].conj()), is_inside[..., 1:])
    phase = np.cumsum(np.concatenate([-np.angle(squares[..., :1]), np.unwrap(steps)], -1), -1) / 2
    phase[:, 0] += np.pi * ((rest[:, 0, :1] * phasor(phase[:, 0, :1])).real < 0)
    return np.asarray(phase)


def following_dominant(phase: FloatArray, sources: Parameters, ringdown: FloatArray) -> FloatArray:
    """The phases, with each higher mode's half turns chosen alike for all binaries.

    At one moment late in the inspiral, the approximant makes each mode's phase m / 2 times the
    dominant one's, but for a constant (arXiv:2001.10914).
    """
    eta = np.minimum(sources["symmetric_mass_ratio"], 0.25)
    least_energy = map(lalsimulation.SimIMRPhenomXfMECO, eta, sources["chi_1"], sources["chi_2"])
    moments = np.where(eta > LATER_ALIGNMENT, 0.6, 1) * list(least_energy) / ringdown
    places = np.log(np.outer(moments, XHM_ORDERS / 2))
    found = np.vectorize(np.interp, signature="(),(k),(k)->()")(places, GRID, phase)
    leads = found - XHM_ORDERS / 2 * found[:, :1]
    usual = np.angle(np.mean(phasor(2 * leads), 0)) / 2
    return np.asarray(phase - np.pi * np.rint((leads - usual) / np.pi)[..., None])


def learn_modes(
    rest: ComplexArray,
    phase: FloatArray,
    is_inside: np.ndarray,
    weights: FloatArray,
    inputs: FloatArray,
    random: np.random.Generator,
) -> dict[str, FloatArray]:
    """The arrays of a ROMAN, from n binaries' modes over their leading parts (n, M, nodes).

    Args:
        phase: Theirs, with its turns chosen alike for all binaries.
        is_inside: Which nodes lie below the waveform's end.
        weights: The signal's power at each node, if a were 1.
        inputs: What the networks read of each binary, shape (n, D).
    """
    mixed = XHM_MODES.index(_MIXED)
    own_share = np.interp(GRID[1:], _MIXING, [1, 0])
    phase = phase.copy()
    phase[:, mixed, 1:] -= np.cumsum((1 - own_share) * np.diff(phase[:, mixed] - phase[:, 0]), -1)
    amplitude = _held(rest * phasor(phase), is_inside)
    weights = weights * is_inside
    curves = _Curves(amplitude, phase, weights / power(amplitude, weights)[:, None, None])
    modes = [_learn(curves, index, inputs, random) for index in range(len(XHM_MODES))]
    return {
        "hidden": np.array([mode.network.hidden for mode in modes]),
        "output": _padded([mode.network.output for mode in modes], axis=1),
        "curves": _padded([mode.tables for mode in modes], axis=0),
        "grid": np.array([GRID[0], GRID[1] - GRID[0]]),
    }


def power(modes: ComplexArray, weights: FloatArray) -> FloatArray:
    return np.asarray(np.sum(abs(modes) ** 2 * weights, (1, 2)))


def _held(values: np.ndarray, is_inside: np.ndarray) -> np.ndarray:
    """Repeat each curve's last value beyond the waveform's end."""
    nodes = np.maximum.accumulate(is_inside * np.arange(values.shape[-1]), -1)
    return np.take_along_axis(values, nodes, -1)


def _learn(
    curves: _Curves, index: int, inputs: FloatArray, random: np.random.Generator
) -> _Learned:
    amplitude = curves.amplitude[:, index]
    unit_power = curves.unit_power[:, index]
    parts = [
        _expanded(curves.phase[:, index], unit_power * abs(amplitude) ** 2),
        _expanded(amplitude.real, unit_power),
    ]
    if XHM_MODES[index] == _MIXED:
        parts.append(_expanded(amplitude.imag, unit_power))
    tables = [np.zeros((1, 3, len(GRID)))]
    for place, part in enumerate(parts):
        tables[0][0, place] = part.mean
        tables.append(part.components[:, None] * np.eye(3)[place, :, None])
    weights = np.concatenate([part.weights for part in parts], -1)
    network = fit_regression(
        inputs, weights, width=_WIDTH, goal=_LEFT_OUT, iterations=_ITERATIONS, random=random,
        noise=1e-8, outliers=_WILD,
    )  # fmt: skip
    return _Learned(network, np.concatenate(tables))


def _expanded(curves: FloatArray, power: FloatArray) -> Expansion:
    """A node matters by the most power that almost any binary has there."""
    importance = np.quantile(power, 0.98, axis=0)
    importance += 1e-6 * importance.max()
    roughness = np.diff(curves, 3) ** 2 @ importance[1:-2]
    usual = curves[roughness <= np.quantile(roughness, 1 - _WILD)][::-1]  # The corners come first.
    mean, components, _ = expand_curves(usual, importance, _LEFT_OUT, _MOST_COMPONENTS)
    return Expansion(mean, components, (curves - mean) @ (components * importance).T)


def _padded(arrays: list[FloatArray], axis: int) -> FloatArray:
    """One array of them all, with zeros that make them equally long along an axis."""
    length = max(array.shape[axis] for array in arrays)
    widths = [np.zeros((array.ndim, 2), int) for array in arrays]
    for array, width in zip(arrays, widths, strict=True):
        width[axis, 1] = length - array.shape[axis]
    return np.array(list(map(np.pad, arrays, widths)))
