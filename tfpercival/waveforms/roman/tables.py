"""Learning a scale-free ROMAN's tables, and the network that weighs them, from sampled curves."""

from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.band import Band
from tfpercival.core.noise_curves import Psd
from tfpercival.waveforms.roman.components import Expansion, expand_curves
from tfpercival.waveforms.roman.regression import fit_regression
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

_WIDTH = 96
_ITERATIONS = 100


class SampledCurves(NamedTuple):
    """n waveforms on an even `grid` of log(M f).

    Attributes:
        log_amplitudes, phases: Shape (n, nodes).
        masses: The M of each, in solar masses.
        inputs: What the network reads of each, shape (n, D).
    """

    grid: FloatArray
    log_amplitudes: FloatArray
    phases: FloatArray
    masses: FloatArray
    inputs: FloatArray


class Precision(NamedTuple):
    """Shares of a waveform's power that may be lost.

    Attributes:
        components: To the principal components that are left out, if `most_components` allows.
        network: To the network's error, at which its training stops.
        time_weight: How much an error in the origin of time counts, beside one in the shape.
    """

    components: float
    most_components: int
    network: float
    time_weight: float = 1.0


def learn_tables(
    curves: SampledCurves, band: Band, psd: Psd, precision: Precision, random: np.random.Generator
) -> dict[str, FloatArray]:
    """The arrays of a `ScaleFreeRoman`."""
    importance = _importance(curves, band, psd, random)
    amplitude = _expand(curves.log_amplitudes, importance, precision)
    phases = curves.phases - np.average(curves.phases, -1, importance)[:, None]
    phase = _expand_phases(phases, curves.grid, importance, precision)
    fit = fit_regression(
        curves.inputs,
        np.c_[amplitude.weights, phase.weights],
        width=_WIDTH,
        goal=precision.network,
        iterations=_ITERATIONS,
        random=random,
        noise=1e-8,
    )
    return {
        "hidden": fit.hidden,
        "output": fit.output,
        "grid": np.array([curves.grid[0], curves.grid[1] - curves.grid[0]]),
        "log_amplitude": np.r_[amplitude.mean[None], amplitude.components, 0 * phase.components],
        "phase": np.r_[phase.mean[None], 0 * amplitude.components, phase.components],
    }


def _expand_phases(
    phases: FloatArray, grid: FloatArray, importance: FloatArray, precision: Precision
) -> Expansion:
    """If the origin of time counts for less, a shift of it is a component of its own."""
    if precision.time_weight == 1:
        return _expand(phases, importance, precision)
    shift = np.exp(grid) - np.exp(grid) @ importance
    shift /= np.sqrt(shift**2 @ importance)
    delays = phases @ (shift * importance)
    shape = _expand(phases - np.outer(delays, shift), importance, precision)
    return Expansion(
        shape.mean,
        np.r_[shape.components, shift[None] / precision.time_weight],
        np.c_[shape.weights, precision.time_weight * delays],
    )


def _expand(curves: FloatArray, importance: FloatArray, precision: Precision) -> Expansion:
    return expand_curves(curves, importance, precision.components, precision.most_components)


def _importance(
    curves: SampledCurves, band: Band, psd: Psd, random: np.random.Generator
) -> FloatArray:
    """How much each node matters: the most of its power that almost any binary has there."""
    lightest, heaviest = np.log([curves.masses.min(), curves.masses.max()])
    mass = np.exp(random.uniform(lightest, heaviest, (len(curves.masses), 1)))
    frequencies = np.exp(curves.grid) / (mass * SOLAR_MASS_SECONDS)
    squared_amplitudes = np.exp(2 * (curves.log_amplitudes - curves.log_amplitudes.max()))
    power = squared_amplitudes * frequencies / psd(frequencies)
    power *= (frequencies >= band.low) & (frequencies <= band.high)
    share = np.quantile(power / np.maximum(power.sum(-1, keepdims=True), 1e-300), 0.995, axis=0)
    share += 1e-5 * share.max()
    return np.asarray(share / share.sum())
