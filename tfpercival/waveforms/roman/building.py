"""Training a reduced-basis ROMAN, on a greedy basis with a bound on its worst projection error."""

import functools
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.linalg

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, to_complex, to_real
from tfpercival.core.errors import InputError, TrainingError
from tfpercival.priors import binary
from tfpercival.priors.prior import Prior
from tfpercival.waveforms.roman.components import Components, unwrap_offsets
from tfpercival.waveforms.roman.network import MEDIAN_MISMATCH, WORST_MISMATCH
from tfpercival.waveforms.roman.reduced import BASIS_SCALE, Roman, raw_inputs
from tfpercival.waveforms.roman.regression import Regression, fit_regression

# No checked waveform loses more than this share of its power.
TOLERANCE = 1e-6
# Training aims lower, so that fresh draws pass after few rounds.
_TRAINING_TOLERANCE = TOLERANCE * 0.2
MOST_VECTORS = 1000
_CLEAN_ROUNDS = 2  # One set of draws could pass by luck.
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


@dataclass(frozen=True, eq=False)
class Basis:
    """A reduced basis.

    Attributes:
        vectors: Orthonormal, shape (m, F).
        chosen: The parameters of the waveform that gave each vector, shape (m, P).
        worst_error: The largest projection error among the fresh waveforms that checked it.
    """

    vectors: ComplexArray
    chosen: FloatArray
    worst_error: float


def greedy_basis(
    draw: Callable[[], FloatArray], templates: Callable[[FloatArray], ComplexArray]
) -> Basis:
    """Add the worst-represented waveform until two fresh sets in a row meet `TOLERANCE`.

    The projection error of a waveform h is the share of its power that the vectors e_i miss:

        error = 1 - sum_i |<e_i|h>|^2

    Args:
        draw: Returns fresh parameters (n, P), with the prior's corners and edges among them.
        templates: Maps parameters (n, P) to whitened waveforms (n, F) of unit norm.
    """
    vectors = np.empty((0, 0), complex)
    chosen: list[FloatArray] = []
    clean_errors: list[float] = []
    while len(clean_errors) < _CLEAN_ROUNDS:
        theta = draw()
        waveforms = templates(theta)
        vectors = vectors.reshape(len(chosen), waveforms.shape[1])  # The first set tells F.
        errors = 1 - np.sum(abs(waveforms @ vectors.conj().T) ** 2, -1)
        if errors.max() <= TOLERANCE:
            clean_errors.append(float(errors.max()))
            continue
        clean_errors = []
        poor = errors > _TRAINING_TOLERANCE
        vectors, added = _extend(vectors, waveforms[poor], errors[poor])
        chosen.extend(theta[poor][added])
    return Basis(vectors, np.array(chosen), max(*clean_errors, 0.0))


def _extend(
    vectors: ComplexArray, waveforms: ComplexArray, errors: FloatArray
) -> tuple[ComplexArray, list[int]]:
    """Add to `vectors` (m, F) the worst of `waveforms` (n, F) until all `errors` (n,) are small.

    Returns:
        The vectors (m + k, F), and the indices of the k waveforms that were added.
    """
    added = []
    while errors.max() > _TRAINING_TOLERANCE:
        if len(vectors) == MOST_VECTORS:
            raise InputError(
                f"This prior needs more than {MOST_VECTORS} basis vectors. Narrow the masses, "
                "raise the band's lower edge, or check that the waveform has no sharp cut-off."
            )
        worst = int(errors.argmax())
        vector = waveforms[worst]
        for _ in range(2):  # A second Gram-Schmidt pass restores what rounding loses.
            vector = vector - (vectors @ vector.conj()).conj() @ vectors
            vector /= np.linalg.norm(vector)
        vectors = np.r_[vectors, vector[None]]
        added.append(worst)
        errors = errors - abs(waveforms @ vector.conj()) ** 2
    return vectors, added


def interpolation_nodes(vectors: ComplexArray) -> tuple[np.ndarray, ComplexArray]:
    """Frequency bins (m,) whose values fix a waveform, and the matrix from those to coefficients.

        coefficients = h[bins] @ matrix,    matrix = inverse of vectors[:, bins], shape (m, m)

    Pivoted QR picks the bins, which keeps the matrix well conditioned.
    """
    _, pivots = scipy.linalg.qr(vectors, mode="r", pivoting=True)
    nodes = np.sort(pivots[: len(vectors)])
    return nodes, np.linalg.inv(vectors[:, nodes]).astype(complex)


def real_matrix(matrix: ComplexArray) -> FloatArray:
    """The real matrix that acts on rows [Re z, Im z] as `matrix` acts on rows z."""
    return np.block([[matrix.real, matrix.imag], [-matrix.imag, matrix.real]])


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
