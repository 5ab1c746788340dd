"""Finding or training the scale-free ROMAN for a ground-based prior."""

import logging
from typing import Any, NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import Band
from tfpercival.core.errors import InputError
from tfpercival.core.protocols import Parameters, Waveform
from tfpercival.instruments.noise import ground_psd
from tfpercival.priors.binary import WAVEFORM_PARAMETERS, complete, covering_draws, covers
from tfpercival.priors.prior import Prior
from tfpercival.problems.ground import settings
from tfpercival.waveforms.functions import LALWaveform
from tfpercival.waveforms.roman import scale_free
from tfpercival.waveforms.roman.components import principal_weights, unwrapped_phase
from tfpercival.waveforms.roman.network import warn_if_inaccurate
from tfpercival.waveforms.roman.regression import fit_regression
from tfpercival.waveforms.roman.storage import shipped_romans
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

logger = logging.getLogger(__name__)

_WAVEFORM = LALWaveform("IMRPhenomXAS", scale_free.REFERENCE_FREQUENCY)
# The approximant ends at M f = 0.3, by when every ringdown has died away.
_HIGHEST = 0.295
_MERGER = 0.05
_NODES = 1024
_TRAINING_SIZE = 5000
# The principal components come from this many waveforms, which owe the rest this share of power.
_COMPONENT_SAMPLE = 1000
_TOLERANCE = 2e-5
_MOST_COMPONENTS = 20
# One network for all masses and noise curves may miss the usual bounds by this factor.
_ALLOWANCE = 10


class _Expansion(NamedTuple):
    """Curves (n, nodes) written as mean + weights (n, G) @ components (G, nodes)."""

    mean: FloatArray
    components: FloatArray
    weights: FloatArray


def scale_free_roman_for(
    prior: Prior, observatories: settings.Observatories, roman: Any, seed: int
) -> scale_free.ScaleFreeRoman:
    """The user's ROMAN if it fits, else a shipped one that covers the prior, else a new one."""
    if roman is None:
        for _, shipped in shipped_romans({"scale_free": True}, prior):
            if shipped.band.low <= observatories.low:
                return shipped
        return fit_scale_free_roman(prior, observatories, seed)
    is_usable = isinstance(roman, scale_free.ScaleFreeRoman) and roman.band.low <= observatories.low
    if not is_usable or not covers(roman.prior, prior):
        raise InputError(
            f"roman must be a ground-based ROMAN that covers {prior} from {observatories.low:g} Hz."
        )
    return roman


def fit_scale_free_roman(prior: Prior, physics: Any, seed: int) -> scale_free.ScaleFreeRoman:
    """Learn IMRPhenomXAS from LALSimulation over a prior's support, and measure the mismatch."""
    settings.check_ground_prior(prior)
    observatories = settings.checked_observatories(physics)
    band = Band(observatories.low, observatories.high, 1 / 32)
    random = np.random.default_rng([seed, 6])
    domain = settings.intrinsic_prior(prior).flattened()
    arrays = _learn(complete(covering_draws(domain, _TRAINING_SIZE, random)), band, random)
    metadata = {"prior": domain.to_json(), "waveform": _WAVEFORM.label, "band": vars(band)}
    roman = scale_free.ScaleFreeRoman(arrays, metadata | {"seed": seed, "scale_free": True})
    errors = mismatches(roman, _WAVEFORM, covering_draws(domain, 1000, random), band)
    accuracy = {"median_mismatch": float(np.median(errors)), "worst_mismatch": float(errors.max())}
    roman.metadata["accuracy"] = accuracy
    logger.info("ROMAN with %d components: %s", len(arrays["phase"]) - 1, accuracy)
    warn_if_inaccurate(roman, _ALLOWANCE)
    return roman


def mismatches(first: Waveform, second: Waveform, sources: Parameters, band: Band) -> FloatArray:
    """One minus the match of two waveforms under `ground_psd`, at the best time and phase."""
    frequencies = np.geomspace(band.low, band.high, 1500)
    root = np.sqrt(frequencies / ground_psd(frequencies))
    a, b = (
        root * waveform.modes(sources, frequencies).strain.sum(1) for waveform in (first, second)
    )
    norms = np.linalg.norm(a, axis=-1) * np.linalg.norm(b, axis=-1)
    shifts = np.exp(2j * np.pi * np.outer(frequencies, np.linspace(-2e-3, 2e-3, 2001)))
    return np.asarray(1 - abs((a * b.conj() / norms[:, None]) @ shifts).max(-1))


def _learn(sources: Parameters, band: Band, random: np.random.Generator) -> dict[str, FloatArray]:
    """The arrays of a `ScaleFreeRoman` that fits these sources."""
    masses = sources["total_mass"]
    lowest = (
        0.98 * masses.min() * SOLAR_MASS_SECONDS * min(band.low, scale_free.REFERENCE_FREQUENCY)
    )
    grid = np.linspace(np.log(lowest), np.log(_HIGHEST), _NODES)
    rescaled = {name: sources[name] for name in WAVEFORM_PARAMETERS}
    rescaled["chirp_mass"] = scale_free.SAMPLE_MASS * sources["symmetric_mass_ratio"] ** 0.6
    frequencies = np.exp(grid) / (scale_free.SAMPLE_MASS * SOLAR_MASS_SECONDS)
    strain = _WAVEFORM.modes(rescaled, frequencies).strain[:, 0]
    log_amplitudes = np.log(np.maximum(abs(strain), 1e-40))
    phases = _phases(strain, grid, sources["symmetric_mass_ratio"])
    importance = _importance(grid, log_amplitudes, masses, band, random)
    amplitude = _expand(log_amplitudes, importance)
    phase = _expand(phases - np.average(phases, -1, importance)[:, None], importance)
    x = np.stack(scale_free.scale_free_inputs(sources), -1)
    y = np.c_[amplitude.weights, phase.weights]
    fit = fit_regression(x, y, width=96, goal=1e-4, iterations=100, random=random, noise=1e-8)
    return {
        "hidden": fit.hidden,
        "output": fit.output,
        "grid": np.array([grid[0], grid[1] - grid[0]]),
        "log_amplitude": np.r_[amplitude.mean[None], amplitude.components, 0 * phase.components],
        "phase": np.r_[phase.mean[None], 0 * amplitude.components, phase.components],
    }


def _phases(strain: ComplexArray, grid: FloatArray, eta: FloatArray) -> FloatArray:
    """The continuous phase (n, nodes) of waveforms on a grid of log(M f).

    Far from the merger it can turn by more than a cycle between nodes, at either end. So its
    leading term is taken out first, and whole cycles are counted from the merger, where it is slow.
    """
    leading = 3 / (128 * eta[:, None]) * (np.pi * np.exp(grid)) ** (-5 / 3)
    rest = unwrapped_phase(strain * 1e20 * np.exp(1j * leading), silent=0)
    merger = np.searchsorted(grid, np.log(_MERGER))
    cycles = np.rint((rest[:, merger + 1] - rest[:, merger]) / (2 * np.pi))
    return leading + rest - 2 * np.pi * np.outer(cycles, np.arange(len(grid)) - merger)


def _expand(curves: FloatArray, importance: FloatArray) -> _Expansion:
    """The principal components of curves, orthonormal under the weight `importance`."""
    mean = curves.mean(0)
    offsets = curves - mean
    sample = offsets[:_COMPONENT_SAMPLE]
    mixing = principal_weights(sample * np.sqrt(importance), _TOLERANCE, _MOST_COMPONENTS)
    components = mixing @ sample
    return _Expansion(mean, components, offsets @ (components * importance).T)


def _importance(
    grid: FloatArray,
    log_amplitudes: FloatArray,
    masses: FloatArray,
    band: Band,
    random: np.random.Generator,
) -> FloatArray:
    """How much each node matters: the most of its power that almost any binary has there."""
    mass = np.exp(random.uniform(np.log(masses.min()), np.log(masses.max()), (len(masses), 1)))
    frequencies = np.exp(grid) / (mass * SOLAR_MASS_SECONDS)
    squared_amplitudes = np.exp(2 * (log_amplitudes - log_amplitudes.max()))
    power = squared_amplitudes * frequencies / ground_psd(frequencies)
    power *= (frequencies >= band.low) & (frequencies <= band.high)
    share = np.quantile(power / np.maximum(power.sum(-1, keepdims=True), 1e-300), 0.995, axis=0)
    share += 1e-5 * share.max()
    return np.asarray(share / share.sum())
