"""Finding or training the ROMAN of massive black holes' modes."""

import logging
from typing import Any, NamedTuple, cast

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, phasor, rows_of
from tfpercival.core.errors import InputError
from tfpercival.core.spherical_harmonics import Mode
from tfpercival.instruments.tdi_noise import SANGRIA
from tfpercival.lisa.settings import BAND, check_space_prior
from tfpercival.priors.binary import SPINS, complete, covering_draws, covers
from tfpercival.priors.extrinsic import intrinsic_prior
from tfpercival.priors.prior import Prior
from tfpercival.waveforms.multipoles import XHM, XHM_MODES, multipoles_for, xhm_peak_frequencies
from tfpercival.waveforms.roman.components import Expansion, expand_curves
from tfpercival.waveforms.roman.multipole import END, MultipoleRoman, leading_part, ringdown
from tfpercival.waveforms.roman.regression import Regression, fit_regression
from tfpercival.waveforms.roman.scale_free import scale_free_inputs
from tfpercival.waveforms.roman.storage import shipped_romans
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

logger = logging.getLogger(__name__)

# The tables' nodes, as logarithms of a frequency over the ringdown's.
_GRID = np.linspace(np.log(1e-3), np.log(4.5), 400)
# At this node, late in the inspiral, IMRPhenomXHM lines its modes up with one another.
_ALIGNED_NODE = 270
# Equal masses have no odd modes whose phase could be learned.
_LEAST_ASYMMETRY = 0.003
_TRAINING_SIZE = 6000
_TEST_SIZE = 1000
# The components of one curve may leave out this share of a signal's power, and be this many.
_LEFT_OUT = 1e-6
_MOST_COMPONENTS = 20
_WIDTH = 80
_ITERATIONS = 80
# The dominant ringdown mixes into this mode, whose own phase is then far from smooth.
_MIXED = Mode(3, 2)


class _Curves(NamedTuple):
    """The curves (n, M, nodes) of n binaries, and the share of their power for a = 1."""

    amplitude: ComplexArray
    phase: FloatArray
    unit_power: FloatArray


class _Learned(NamedTuple):
    """One mode's network, and its tables (1 + G, 3, nodes)."""

    network: Regression
    tables: FloatArray


def multipole_roman_for(prior: Prior, roman: Any, seed: int) -> MultipoleRoman:
    """The user's ROMAN if it fits, else a shipped one that covers the prior, else a new one."""
    if roman is None:
        wanted = {"multipoles": [list(mode) for mode in XHM_MODES]}
        shipped = next((each for _, each in shipped_romans(wanted, prior)), None)
        return cast(MultipoleRoman, shipped or fit_multipole_roman(prior, None, seed))
    if not (isinstance(roman, MultipoleRoman) and covers(roman.prior, prior)):
        raise InputError(f"roman must be one that fit_roman makes for {prior}, or for a wider one.")
    return roman


def fit_multipole_roman(prior: Prior, physics: Any, seed: int) -> MultipoleRoman:
    """Learn IMRPhenomXHM from LALSimulation over a prior's support, and measure the mismatch.

    The worst is large, because the higher modes' phases run wild for a nearly extreme spin at a low
    mass ratio. So an event's last steps use the true waveform, or warn by its own SNR.
    """
    check_space_prior(prior, physics)
    random = np.random.default_rng([seed, 6])
    domain = intrinsic_prior(prior).flattened()
    drawn = complete(covering_draws(domain, _TRAINING_SIZE, random))
    kept = {name: drawn[name] for name in ("chirp_mass", *SPINS)}
    sources = complete(kept | {"asymmetry": np.maximum(drawn["asymmetry"], _LEAST_ASYMMETRY)})
    curves = _sampled(sources)
    inputs = np.stack(scale_free_inputs(sources), -1)
    modes = [_learn(curves, index, inputs, random) for index in range(len(XHM_MODES))]
    arrays = {
        "hidden": np.array([mode.network.hidden for mode in modes]),
        "output": _padded([mode.network.output for mode in modes], axis=1),
        "curves": _padded([mode.tables for mode in modes], axis=0),
        "grid": np.array([_GRID[0], _GRID[1] - _GRID[0]]),
    }
    metadata = {
        "prior": domain.to_json(),
        "waveform": multipoles_for(XHM).label,
        "band": vars(BAND),
        "seed": seed,
        "multipoles": [list(mode) for mode in XHM_MODES],
    }
    roman = MultipoleRoman(arrays, metadata)
    errors = mismatches(roman, complete(covering_draws(domain, _TEST_SIZE, random)))
    accuracy = {"median_mismatch": float(np.median(errors)), "worst_mismatch": float(errors.max())}
    roman.metadata["accuracy"] = accuracy
    logger.info("ROMAN of %d modes: %s", len(modes), accuracy)
    return roman


def mismatches(roman: MultipoleRoman, sources: Parameters) -> FloatArray:
    """Half the share of all modes' power that ROMAN gets wrong, with no shift in time or phase."""
    frequencies = np.geomspace(BAND.low, BAND.high, 600)
    true = multipoles_for(XHM).modes(sources, frequencies)
    error = roman.modes(sources, frequencies) - true
    weights = _weights(sources, frequencies)
    return np.asarray(_power(error, weights) / _power(true, weights) / 2)


def _power(modes: ComplexArray, weights: FloatArray) -> FloatArray:
    return np.asarray(np.sum(abs(modes) ** 2 * weights, (1, 2)))


def _weights(sources: Parameters, frequencies: FloatArray) -> FloatArray:
    """Roughly LISA's noise weight (n, M, F) for each step in log frequency, over a year."""
    x = frequencies / 0.019
    response = x**4 / (1 + 0.6 * x**2) * np.sinc(x / np.pi) ** 2
    weights = frequencies * response / SANGRIA.psd(frequencies, 1, notch=0.05)[0]
    # The dominant mode has this frequency a year before the merger.
    first = 2.8e-4 * (sources["chirp_mass"][:, None, None] / 1e5) ** (-5 / 8)
    orders = np.array([mode.order for mode in XHM_MODES])[:, None]
    is_seen = (frequencies > np.maximum(first * orders / 2, BAND.low)) & (frequencies < BAND.high)
    return np.asarray(is_seen * weights)


def _sampled(sources: Parameters) -> _Curves:
    waveform = multipoles_for(XHM)
    masses = sources["total_mass"] * SOLAR_MASS_SECONDS
    frequencies = np.outer(ringdown(sources) / masses, np.exp(_GRID))[:, None]
    rows = [waveform.modes(rows_of(sources, [i]), own[0]) for i, own in enumerate(frequencies)]
    leading = leading_part(sources, np.array([mode.order for mode in XHM_MODES]), frequencies)
    rest = np.concatenate(rows) * phasor(leading.phase) / leading.amplitude
    is_inside = np.broadcast_to(frequencies * masses[:, None, None] < END, rest.shape)
    peaks = np.log(xhm_peak_frequencies(sources) * masses / ringdown(sources))
    phase = _phases(rest, is_inside, leading.phase[:, 0], np.searchsorted(_GRID, peaks))
    amplitude = _held(rest * phasor(phase), is_inside)
    unit_power = _weights(sources, frequencies) * leading.amplitude.real**2 * is_inside
    return _Curves(amplitude, phase, unit_power / _power(amplitude, unit_power)[:, None, None])


def _phases(
    rest: ComplexArray, is_inside: np.ndarray, series: FloatArray, peaks: np.ndarray
) -> FloatArray:
    """The curves p (n, M, nodes), with their whole turns chosen alike for all binaries.

    Args:
        rest: Each mode over its leading part.
        series, peaks: The dominant mode's Psi (n, nodes), and the node (n,) where it peaks.
    """
    # A mode's square keeps its phase where the amplitude changes sign.
    squares = rest**2
    steps = _held(-np.angle(squares[..., 1:] * squares[..., :-1].conj()), is_inside[..., 1:])
    phase = np.cumsum(np.concatenate([-np.angle(squares[..., :1]), np.unwrap(steps)], -1), -1) / 2
    dominant = phase[:, 0]
    dominant += np.pi * ((rest[:, 0, :1] * phasor(dominant[:, :1])).real < 0)
    at_peak = np.take_along_axis(dominant + series, peaks[:, None], 1)
    dominant -= 2 * np.pi * np.rint(at_peak / (2 * np.pi))
    for index, mode in enumerate(XHM_MODES[1:], 1):
        # There every mode follows the dominant one at 2 f / m, but for a constant.
        earlier = _ALIGNED_NODE - round(np.log(mode.order / 2) / (_GRID[1] - _GRID[0]))
        excess = phase[:, index, _ALIGNED_NODE, None] - mode.order / 2 * dominant[:, earlier, None]
        usual = np.angle(np.mean(phasor(2 * excess))) / 2
        phase[:, index] -= np.pi * np.rint((excess - usual) / np.pi)
    phase[:, XHM_MODES.index(_MIXED)] = dominant
    return np.asarray(phase)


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
    tables = [np.zeros((1, 3, len(_GRID)))]
    for place, part in enumerate(parts):
        tables[0][0, place] = part.mean
        tables.append(part.components[:, None] * np.eye(3)[place, :, None])
    weights = np.concatenate([part.weights for part in parts], -1)
    network = fit_regression(
        inputs, weights, width=_WIDTH, goal=_LEFT_OUT, iterations=_ITERATIONS, random=random,
        noise=1e-8,
    )  # fmt: skip
    return _Learned(network, np.concatenate(tables))


def _expanded(curves: FloatArray, power: FloatArray) -> Expansion:
    """A node matters by the most power that almost any binary has there."""
    importance = np.quantile(power, 0.9, axis=0)
    importance += 1e-6 * importance.max()
    return expand_curves(curves, importance, _LEFT_OUT, _MOST_COMPONENTS)


def _padded(arrays: list[FloatArray], axis: int) -> FloatArray:
    """One array of them all, with zeros that make them equally long along an axis."""
    length = max(array.shape[axis] for array in arrays)
    widths = [np.zeros((array.ndim, 2), int) for array in arrays]
    for array, width in zip(arrays, widths, strict=True):
        width[axis, 1] = length - array.shape[axis]
    return np.array(list(map(np.pad, arrays, widths)))
