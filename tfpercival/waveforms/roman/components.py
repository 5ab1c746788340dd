"""A few smooth numbers for each waveform, which a ROMAN learns: its curves' principal components.

Reduced-basis coefficients oscillate across a prior, so a network cannot learn them directly.
These components vary slowly, and their squared errors add up to twice the mismatch.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import Band
from tfpercival.core.noise_curves import Psd
from tfpercival.waveforms.roman.regression import fit_regression
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

_TOLERANCE = 2e-7  # The most of its power that a waveform may owe to the components left out.
_MOST_COMPONENTS = 48  # Each is an output that the network must learn.
_COMPONENT_SAMPLE = 1000  # This many curves fix their principal components.
_SILENT = 1e-9  # Below this share of the loudest bin, a waveform has ended and has no phase.
_OFFSET_PENALTY = 1e-5  # Says that slopes of 1000 rad are ordinary, and that 0.01 rad is small.
_WIDTH = 96
_ITERATIONS = 100


def unwrapped_phase(templates: ComplexArray, silent: float = _SILENT) -> FloatArray:
    """The phase (n, F) of templates h = amplitude * exp(-i phase) (n, F), continuous in frequency.

        phase[k + 1] - phase[k] = -arg(h[k + 1] conj(h[k])) + whole turns

    These steps are unwrapped too, from the top of the band down, so a signal may last longer than
    1 / df. Their sum is then shifted to equal -arg(h) at the loudest bin.

    Args:
        silent: The share of the loudest amplitude below which a bin's own phase is ignored.
    """
    products = templates[:, 1:] * templates[:, :-1].conj()
    power = abs(products)
    audible = power > silent**2 * power.max(-1, keepdims=True)
    steps = _fill_silence(-np.angle(products), audible)
    if np.abs(np.diff(steps)).max() > np.pi:
        steps = np.unwrap(steps[:, ::-1])[:, ::-1]
    phase = np.c_[np.zeros(len(steps)), np.cumsum(steps, -1)]
    loudest = np.arange(len(phase)), power.argmax(-1)
    return phase - (phase[loudest] + np.angle(templates[loudest]))[:, None]


def _fill_silence(steps: FloatArray, audible: np.ndarray) -> FloatArray:
    """Replace each silent one of `steps` (n, F - 1) by the last audible one, or else the first."""
    if audible.all():
        return steps
    bins = np.where(audible, np.arange(steps.shape[1]), audible.argmax(-1)[:, None])
    return np.take_along_axis(steps, np.maximum.accumulate(bins, -1), -1)


def principal_weights(rows: FloatArray, tolerance: float, most: int) -> FloatArray:
    """Weights (K, n) that combine `rows` (n, F) into the fewest orthonormal vectors that span them.

    With rows = U S V^T, the weights are the first K rows of S^-1 U^T, so that weights @ rows is
    the first K rows of V^T. K is the least number, from 1 to `most`, for which every row i has

        sum_{k >= K} (U_ik S_k)^2 <= tolerance

    U and S come from the small triangle of a QR factorisation, since V itself is not needed.
    """
    triangle = np.linalg.qr(rows.T, mode="r")
    left, singular_values, _ = np.linalg.svd(np.transpose(triangle), full_matrices=False)
    power = (left * singular_values) ** 2
    worst_loss = np.cumsum(power[:, ::-1], -1)[:, ::-1].max(0)
    count = int(np.clip(np.sum(worst_loss > tolerance), 1, most))
    return (left[:, :count] / np.maximum(singular_values[:count], 1e-9)).T


class Expansion(NamedTuple):
    """Curves (n, nodes) written as mean + weights (n, G) @ components (G, nodes)."""

    mean: FloatArray
    components: FloatArray
    weights: FloatArray


def expand_curves(
    curves: FloatArray, importance: FloatArray, tolerance: float, most: int
) -> Expansion:
    """The principal components of curves, orthonormal under the weight `importance`."""
    mean = curves.mean(0)
    offsets = curves - mean
    sample = offsets[:_COMPONENT_SAMPLE]
    components = principal_weights(sample * np.sqrt(importance), tolerance, most) @ sample
    return Expansion(mean, components, offsets @ (components * importance).T)


@dataclass(frozen=True, eq=False)
class Components:
    """The basis curves of which a template's amplitude and phase are sums.

        template = (a @ amplitude) * exp(-i (mean_phase + c @ phase))

    Attributes:
        power: The templates' mean power in each bin, shape (F,). It sums to one.
        mean_phase: Shape (F,).
        phase: Curves (K, F) that are orthonormal under the weight `power`. The first is constant.
        amplitude: Orthonormal curves (A, F).
    """

    power: FloatArray
    mean_phase: FloatArray
    phase: FloatArray
    amplitude: FloatArray

    @classmethod
    def of(cls, templates: ComplexArray) -> "Components":
        """The basis curves of whitened `templates` (n, F) of unit norm."""
        amplitude = abs(templates)
        power = np.mean(amplitude**2, 0)
        phase = unwrapped_phase(templates)
        phase -= (phase @ power)[:, None]
        mean_phase = phase.mean(0)
        phase -= mean_phase
        varying = principal_weights(phase * np.sqrt(power), _TOLERANCE, _MOST_COMPONENTS) @ phase
        phase_curves = np.r_[np.ones((1, len(power))), varying]
        amplitude_curves = principal_weights(amplitude, _TOLERANCE, _MOST_COMPONENTS) @ amplitude
        return cls(power, mean_phase, phase_curves, amplitude_curves)

    def components(self, templates: ComplexArray) -> FloatArray:
        """[c, a] (n, K + A) of `templates` (n, F). The first is known only up to whole turns."""
        phase = unwrapped_phase(templates) - self.mean_phase
        return np.c_[phase @ (self.phase * self.power).T, abs(templates) @ self.amplitude.T]


def unwrap_offsets(
    offsets: FloatArray, shapes: FloatArray, inputs: FloatArray, stages: list[int]
) -> FloatArray:
    """Add whole turns to the constant phase, so that it is continuous across the prior.

    Points come in stages that grow outwards from the first point. A regression on all earlier
    stages, quartic in `inputs` and linear in `shapes`, predicts each stage to much better than a
    turn.

    Args:
        offsets: The constant phase of each point, shape (n,).
        shapes: The other phase components, shape (n, K).
        inputs: Parameters scaled to [-1, 1], shape (n, D).
        stages: The index at which each stage ends.
    """
    x = np.c_[np.ones(len(inputs)), inputs - inputs[0]]
    quartics = itertools.combinations_with_replacement(range(x.shape[1]), 4)
    monomials = np.transpose([x[:, factors].prod(-1) for factors in quartics])
    features = np.c_[monomials, shapes - shapes[0]]
    penalty = _OFFSET_PENALTY * np.eye(features.shape[1])
    offsets = offsets.copy()
    for start, end in itertools.pairwise([1, *stages]):
        targets = np.r_[offsets[:start], np.zeros(len(penalty))]
        weights, *_ = np.linalg.lstsq(np.r_[features[:start], penalty], targets, rcond=None)
        missing = features[start:end] @ weights - offsets[start:end]
        offsets[start:end] += 2 * np.pi * np.round(missing / (2 * np.pi))
    return offsets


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
