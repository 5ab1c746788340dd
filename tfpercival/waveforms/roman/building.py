"""Training a ROMAN on a waveform."""

import dataclasses
import logging
from collections.abc import Callable

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import Band
from tfpercival.core.errors import TrainingError
from tfpercival.core.noise_curves import Psd, evaluate_psd
from tfpercival.instruments.noise import lisa_psd
from tfpercival.priors.binary import covering_draws, covering_unit, free_dimensions, waveform_rows
from tfpercival.priors.prior import Prior
from tfpercival.waveforms.functions import Waveform, unit_templates, waveform_name
from tfpercival.waveforms.roman.basis import greedy_basis, interpolation_nodes, real_matrix, to_real
from tfpercival.waveforms.roman.components import Components, unwrap_offsets
from tfpercival.waveforms.roman.reduced import BASIS_SCALE, Roman, raw_inputs
from tfpercival.waveforms.roman.regression import fit_regression

logger = logging.getLogger(__name__)

MEDIAN_MISMATCH = 1e-5
WORST_MISMATCH = 1e-4
# At SNR 16 this mismatch costs a quarter of a nat, beyond which posteriors are visibly wrong.
UNUSABLE_MISMATCH = 1e-3
# Hidden units and iterations of successive attempts.
_ATTEMPTS = ((24, 40), (64, 100), (128, 150))
_GOAL = 2e-6
_SET_SIZE = 1000
_CHUNK = 250
# Shells around the prior's centre, along which the constant phase is unwrapped.
_RADII = np.r_[np.geomspace(1e-6, 0.02, 14), np.geomspace(0.03, 1, 18)]
_SHELL_SIZE = 24

Templates = Callable[[FloatArray], ComplexArray]


def build_roman(prior: Prior, waveform: Waveform, psd: Psd, band: Band, seed: int) -> Roman:
    """Make a basis for the support of `prior`, train a network on it and measure its mismatch."""
    random = np.random.default_rng([seed, 1])
    frequencies = band.frequencies
    noise = evaluate_psd(psd, frequencies)

    def templates(theta: FloatArray) -> ComplexArray:
        return _in_chunks(lambda rows: unit_templates(waveform, rows, frequencies, noise), theta)

    def draw(count: int = _SET_SIZE) -> FloatArray:
        return waveform_rows(covering_draws(prior, count, random))

    basis = greedy_basis(draw, templates)
    nodes, interpolant = interpolation_nodes(basis.vectors)
    modes = Components.of(templates(draw(300)))
    theta, stages = _training_points(prior, random)
    inputs = raw_inputs(tf.constant(theta)).numpy()
    centre, half_range = (inputs.max(0) + inputs.min(0)) / 2, np.ptp(inputs, axis=0) / 2
    varying = half_range > 1e-9
    # A fixed input gets no weights, and a range that only rounding fits in.
    half_range = np.where(varying, half_range, 1e-6)
    x = ((inputs - centre) / half_range)[:, varying]
    y = _in_chunks(lambda rows: modes.components(templates(rows)), theta)
    y[:, 0] = unwrap_offsets(y[:, 0], y[:, 1 : len(modes.phase)], x, stages)
    arrays = {
        "centre": centre,
        "half_range": half_range,
        "psd": noise,
        "chosen": basis.chosen,
        "phase_modes": np.r_[modes.mean_phase[None], modes.phase],
        "amplitude_modes": modes.amplitude,
        "basis": (BASIS_SCALE * np.r_[basis.vectors.real, basis.vectors.imag]).astype(np.float16),
        "nodes": nodes.astype(np.int64),
        "node_phase": np.r_[modes.mean_phase[None] % (2 * np.pi), modes.phase][:, nodes].astype(
            np.float32
        ),
        "node_amplitude": modes.amplitude[:, nodes].astype(np.float32),
        "interpolant": real_matrix(interpolant).astype(np.float32),
    }
    metadata = {
        "prior": {k: v for k, v in prior.flattened().to_json().items() if k != "snr"},
        "waveform": waveform_name(waveform),
        "noise_curve": "LISA" if psd is lisa_psd else getattr(psd, "name", "custom"),
        "band": dataclasses.asdict(band),
        "seed": seed,
    }
    # The inner shells crowd the centre and would only slow the fit.
    outer = slice(stages[len(_RADII) - 6], None)
    for width, iterations in _ATTEMPTS[free_dimensions(prior) > 2 :]:
        fit = fit_regression(
            x[outer], y[outer], width=width, goal=_GOAL, iterations=iterations, random=random
        )
        used = np.r_[varying, True]
        hidden, output = np.zeros((len(used), width)), np.zeros((width + len(used), y.shape[1]))
        hidden[used], output[np.r_[np.ones(width, bool), used]] = fit.hidden, fit.output
        roman = Roman(
            {**arrays, "hidden": hidden.astype(np.float32), "output": output.astype(np.float32)},
            metadata,
        )
        errors = mismatch(roman, templates, draw(2 * _SET_SIZE))
        median, worst = float(np.median(errors)), float(errors.max())
        logger.info("ROMAN with %d units: mismatch median %.1e, worst %.1e", width, median, worst)
        if median <= MEDIAN_MISMATCH / 2 and worst <= WORST_MISMATCH / 2:
            break
    if not median <= UNUSABLE_MISMATCH or not worst <= 100 * UNUSABLE_MISMATCH:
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

    def measure(rows: FloatArray) -> FloatArray:
        ours = roman.coefficients(rows).astype(float)
        real, imaginary = np.split(ours, 2, -1)
        ours /= np.linalg.norm((real + 1j * imaginary) @ basis, axis=-1, keepdims=True)
        return 1 - np.sum(ours * to_real(templates(rows) @ basis.conj().T), -1)

    return _in_chunks(measure, theta)


def _training_points(prior: Prior, random: np.random.Generator) -> tuple[FloatArray, list[int]]:
    """Parameters in stages that grow outwards from the centre, and where each stage ends."""
    size = len(prior.parameters)
    shells = [0.5 + r * (random.random((size, _SHELL_SIZE)) - 0.5) for r in _RADII]
    free = free_dimensions(prior)
    cover = covering_unit(size, 300 * min(free, 4) ** 2, random)
    cover = cover[:, np.argsort(np.linalg.norm(cover - 0.5, axis=0))]
    shells += np.array_split(cover, 10, axis=1)
    stages = np.cumsum([shell.shape[1] for shell in shells]).tolist()
    return waveform_rows(prior.flattened().from_unit(np.concatenate(shells, 1))), stages


def _in_chunks(function: Callable[[FloatArray], np.ndarray], theta: FloatArray) -> np.ndarray:
    return np.concatenate([function(theta[i : i + _CHUNK]) for i in range(0, len(theta), _CHUNK)])
