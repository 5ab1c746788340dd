"""Training a reduced-basis ROMAN."""

import functools
import logging
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, to_complex, to_real
from tfpercival.core.errors import TrainingError
from tfpercival.core.parameters import Parameters
from tfpercival.priors import binary
from tfpercival.priors.prior import Prior
from tfpercival.waveforms.roman.basis import Basis, greedy_basis, interpolation_nodes, real_matrix
from tfpercival.waveforms.roman.components import Components, unwrap_offsets
from tfpercival.waveforms.roman.network import MEDIAN_MISMATCH, WORST_MISMATCH
from tfpercival.waveforms.roman.reduced import BASIS_SCALE, Roman, raw_inputs
from tfpercival.waveforms.roman.regression import Regression, fit_regression

logger = logging.getLogger(__name__)

# At SNR 16 this mismatch costs a quarter of a nat, beyond which posteriors are visibly wrong.
_UNUSABLE_MISMATCH = 1e-3
# Hidden units and iterations of successive attempts. Over two parameters need at least the second.
_ATTEMPTS = ((24, 40), (64, 100), (128, 150))
_GOAL = 2e-6
_SET_SIZE = 1000
_CHUNK = 250
# Shells around the prior's centre, along which the constant phase is unwrapped.
_RADII = np.r_[np.geomspace(1e-6, 0.02, 14), np.geomspace(0.03, 1, 18)]
_SHELL_SIZE = 24
# The shells inside these crowd the centre, and would only slow the fit.
_FITTED_SHELLS = 5

# Maps named parameters to whitened waveforms (n, F) of unit norm.
Templates: TypeAlias = Callable[[Parameters], ComplexArray]


class _TrainingSet(NamedTuple):
    """Inputs x (n, V) in [-1, 1], the components y (n, G) there, and how x was scaled."""

    x: FloatArray
    y: FloatArray
    centre: FloatArray
    half_range: FloatArray
    varying: np.ndarray


def build_roman(
    prior: Prior, templates: Templates, psd: FloatArray, metadata: dict[str, Any]
) -> Roman:
    """Make a basis for the support of `prior`, train a network on it and measure its mismatch.

    Args:
        psd: The noise curve on the grid, by which `templates` whitens.
        metadata: Names the waveform, and holds the prior, the band and the seed.
    """
    random = np.random.default_rng([metadata["seed"], 1])
    templates_at = functools.partial(_in_chunks, templates)

    def draw(count: int = _SET_SIZE) -> FloatArray:
        return binary.waveform_rows(binary.covering_draws(prior, count, random))

    basis = greedy_basis(draw, templates_at)
    components = Components.of(templates_at(draw(300)))
    training = _training_set(prior, templates, components, random)
    arrays = {"centre": training.centre, "half_range": training.half_range, "psd": psd}
    arrays |= _fixed_stage(basis, components)
    first_attempt = 1 if len(binary.shape_parameters(prior)) > 2 else 0
    for width, iterations in _ATTEMPTS[first_attempt:]:
        fit = fit_regression(
            training.x, training.y, width=width, goal=_GOAL, iterations=iterations, random=random
        )
        roman = Roman(arrays | _layers(fit, training.varying), metadata)
        errors = mismatch(roman, templates, draw(2 * _SET_SIZE))
        median = float(np.median(errors))
        worst = float(errors.max())
        logger.info("ROMAN with %d units: mismatch median %.1e, worst %.1e", width, median, worst)
        if median <= MEDIAN_MISMATCH / 2 and worst <= WORST_MISMATCH / 2:
            break
    if not median <= _UNUSABLE_MISMATCH or not worst <= 100 * _UNUSABLE_MISMATCH:
        raise TrainingError(
            f"ROMAN could not learn {metadata['waveform']}: its mismatch has median {median:.1e} "
            f"and reaches {worst:.1e}. Narrow the prior, and check that the waveform's amplitude "
            "and phase are smooth in frequency and in the parameters."
        )
    roman.metadata["accuracy"] = {
        "median_mismatch": median,
        "worst_mismatch": worst,
        "worst_basis_error": basis.worst_error,
    }
    return roman


def mismatch(roman: Roman, templates: Templates, theta: FloatArray) -> FloatArray:
    """One minus the overlap of ROMAN with the true waveform, maximised over nothing."""
    basis = roman.basis

    def measure(parameters: Parameters) -> FloatArray:
        ours = roman.coefficients(binary.waveform_rows(parameters)).astype(float)
        ours /= np.linalg.norm(to_complex(ours) @ basis, axis=-1, keepdims=True)
        return 1 - np.sum(ours * to_real(templates(parameters) @ basis.conj().T), -1)

    return _in_chunks(measure, theta)


def _fixed_stage(basis: Basis, components: Components) -> dict[str, np.ndarray]:
    """The arrays that turn the network's outputs into coefficients."""
    nodes, interpolant = interpolation_nodes(basis.vectors)
    mean_phase = components.mean_phase[None]
    wrapped_phases = np.r_[mean_phase % (2 * np.pi), components.phase]
    return {
        "chosen": basis.chosen,
        "phase_modes": np.r_[mean_phase, components.phase],
        "amplitude_modes": components.amplitude,
        "basis": (BASIS_SCALE * np.r_[basis.vectors.real, basis.vectors.imag]).astype(np.float16),
        "nodes": nodes.astype(np.int64),
        "node_phase": wrapped_phases[:, nodes].astype(np.float32),
        "node_amplitude": components.amplitude[:, nodes].astype(np.float32),
        "interpolant": real_matrix(interpolant).astype(np.float32),
    }


def _layers(fit: Regression, varying: np.ndarray) -> dict[str, np.ndarray]:
    """The fitted layers, with zero weights for the inputs that the prior fixes."""
    used = np.r_[varying, True]
    width = fit.hidden.shape[1]
    hidden = np.zeros((len(used), width), np.float32)
    hidden[used] = fit.hidden
    output = np.zeros((width + len(used), fit.output.shape[1]), np.float32)
    output[np.r_[np.ones(width, bool), used]] = fit.output
    return {"hidden": hidden, "output": output}


def _training_set(
    prior: Prior, templates: Templates, components: Components, random: np.random.Generator
) -> _TrainingSet:
    theta, stages = _training_points(prior, random)
    inputs = raw_inputs(binary.named_columns(theta)).numpy()
    centre = (inputs.max(0) + inputs.min(0)) / 2
    half_range = np.ptp(inputs, axis=0) / 2
    varying = half_range > 1e-9
    # A fixed input gets a range that only rounding fits in.
    half_range = np.where(varying, half_range, 1e-6)
    x = ((inputs - centre) / half_range)[:, varying]
    y = _in_chunks(lambda parameters: components.components(templates(parameters)), theta)
    y[:, 0] = unwrap_offsets(y[:, 0], y[:, 1 : len(components.phase)], x, stages)
    first = _SHELL_SIZE * (len(_RADII) - _FITTED_SHELLS)
    return _TrainingSet(x[first:], y[first:], centre, half_range, varying)


def _training_points(prior: Prior, random: np.random.Generator) -> tuple[FloatArray, list[int]]:
    """Parameters in stages that grow outwards from the centre, and where each stage ends."""
    size = len(prior.parameters)
    shells = [0.5 + r * (random.random((size, _SHELL_SIZE)) - 0.5) for r in _RADII]
    cover = binary.covering_unit(
        size, 300 * min(len(binary.shape_parameters(prior)), 4) ** 2, random
    )
    cover = cover[:, np.argsort(np.linalg.norm(cover - 0.5, axis=0))]
    shells += np.array_split(cover, 10, axis=1)
    stages = np.cumsum([shell.shape[1] for shell in shells]).tolist()
    return binary.waveform_rows(prior.flattened().from_unit(np.concatenate(shells, 1))), stages


def _in_chunks(function: Callable[[Parameters], np.ndarray], theta: FloatArray) -> np.ndarray:
    starts = range(0, len(theta), _CHUNK)
    return np.concatenate([function(binary.named_columns(theta[i : i + _CHUNK])) for i in starts])
