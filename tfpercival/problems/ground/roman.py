"""Finding or training the scale-free ROMAN for a ground-based prior."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import Band
from tfpercival.core.errors import InputError, TrainingError
from tfpercival.core.protocols import Parameters, Waveform
from tfpercival.instruments.noise import ground_psd
from tfpercival.priors.binary import WAVEFORM_PARAMETERS, complete, covering_draws, covers
from tfpercival.priors.prior import Prior
from tfpercival.problems.ground import settings
from tfpercival.problems.ground.roman_tables import Precision, SampledCurves, learn_tables
from tfpercival.waveforms.functions import LALWaveform
from tfpercival.waveforms.roman import scale_free
from tfpercival.waveforms.roman.components import unwrapped_phase
from tfpercival.waveforms.roman.network import warn_if_inaccurate
from tfpercival.waveforms.roman.storage import shipped_romans
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

logger = logging.getLogger(__name__)

XAS = LALWaveform("IMRPhenomXAS", scale_free.REFERENCE_FREQUENCY)
# The approximant ends at M f = 0.3, by when every ringdown has died away.
XAS_END = 0.295
_MERGER = 0.05
_NODES = 1024
_TRAINING_SIZE = 5000
_TEST_SIZE = 1000
# The best time is found on ever finer grids, which reach this many seconds to each side.
_TIME_REACHES = (0.1, 1e-3, 1e-5)
_PRECISION = Precision(components=2e-5, most_components=20, network=1e-4)
# One network for all masses and noise curves may miss the usual bounds by this factor.
_ALLOWANCE = 10
# At SNR 20 this median mismatch costs over a nat, and a network trained on it would mislead.
_UNUSABLE_MISMATCH = 3e-3


class RomanRecipe(NamedTuple):
    """How one kind of ROMAN is learned.

    Attributes:
        sampled: Gives the waveform's curves for sources, within a band.
        allowance: The factor by which it may miss the usual bounds on the mismatch.
        labels: The entries of the metadata that say which `kind` a saved ROMAN is.
        learnable: Leaves out any sources for which the waveform itself is erratic.
    """

    waveform: Waveform
    sampled: Callable[[Parameters, Band], SampledCurves]
    training_size: int
    precision: Precision
    allowance: float
    kind: type[scale_free.ScaleFreeRoman]
    labels: tuple[str, ...]
    learnable: Callable[[Parameters, Band], Parameters] | None = None


def scale_free_roman_for(
    prior: Prior, observatories: settings.Observatories, roman: Any, seed: int
) -> scale_free.ScaleFreeRoman:
    """The user's ROMAN if it fits, else a shipped one that covers the prior, else a new one."""
    found = known_roman(prior, observatories.low, roman, {"scale_free": True})
    return fit_scale_free_roman(prior, observatories, seed) if found is None else found


def known_roman(
    prior: Prior, low: float, roman: Any, wanted: Mapping[str, Any]
) -> scale_free.ScaleFreeRoman | None:
    """The user's ROMAN, or else a shipped one, with the `wanted` metadata and from `low` Hz."""
    if roman is None:
        shipped = (each for _, each in shipped_romans(wanted, prior))
        return next((each for each in shipped if each.band.low <= low), None)
    is_like = (
        isinstance(roman, scale_free.ScaleFreeRoman) and wanted.items() <= roman.metadata.items()
    )
    if not (is_like and roman.band.low <= low and covers(roman.prior, prior)):
        raise InputError(
            f"roman must be a ground-based ROMAN that covers {prior} from {low:g} Hz, as fit_roman "
            "makes for that prior."
        )
    return cast(scale_free.ScaleFreeRoman, roman)


def fit_scale_free_roman(prior: Prior, physics: Any, seed: int) -> scale_free.ScaleFreeRoman:
    """Learn IMRPhenomXAS from LALSimulation over a prior's support, and measure the mismatch."""
    settings.check_ground_prior(prior)
    recipe = RomanRecipe(
        waveform=XAS,
        sampled=_sampled,
        training_size=_TRAINING_SIZE,
        precision=_PRECISION,
        allowance=_ALLOWANCE,
        kind=scale_free.ScaleFreeRoman,
        labels=("scale_free",),
    )
    return learn_roman(recipe, prior, settings.checked_observatories(physics), seed)


def learn_roman(
    recipe: RomanRecipe, prior: Prior, observatories: settings.Observatories, seed: int
) -> scale_free.ScaleFreeRoman:
    band = Band(observatories.low, observatories.high, 1 / 32)
    random = np.random.default_rng([seed, 6])
    domain = settings.intrinsic_prior(prior).flattened()

    def draw(count: int) -> Parameters:
        sources = complete(covering_draws(domain, count, random))
        return sources if recipe.learnable is None else recipe.learnable(sources, band)

    sources = draw(recipe.training_size)
    left_out = 1 - len(sources["chirp_mass"]) / recipe.training_size
    curves = recipe.sampled(sources, band)
    arrays = learn_tables(curves, band, recipe.precision, random)
    metadata = {"prior": domain.to_json(), "waveform": recipe.waveform.label, "band": vars(band)}
    roman = recipe.kind(arrays, metadata | {"seed": seed} | dict.fromkeys(recipe.labels, True))
    _record_accuracy(roman, mismatches(roman, recipe.waveform, draw(_TEST_SIZE), band))
    if left_out:
        roman.metadata["accuracy"]["share_left_out"] = left_out
        logger.info("ROMAN and its accuracy leave out %.2f%% of the sources.", 100 * left_out)
    warn_if_inaccurate(roman, recipe.allowance)
    return roman


def _record_accuracy(roman: scale_free.ScaleFreeRoman, errors: FloatArray) -> None:
    """Add to a new ROMAN's metadata its mismatches with the waveform, unless it is of no use."""
    median = float(np.median(errors))
    accuracy = {"median_mismatch": median, "worst_mismatch": float(errors.max())}
    roman.metadata["accuracy"] = accuracy
    logger.info("ROMAN with %d components: %s", len(roman.array("phase")) - 1, accuracy)
    if not median <= _UNUSABLE_MISMATCH:
        raise TrainingError(
            f"ROMAN could not learn {roman.metadata['waveform']}: its median mismatch is "
            f"{median:.1e}. Narrow the prior."
        )


def mismatches(first: Waveform, second: Waveform, sources: Parameters, band: Band) -> FloatArray:
    """One minus the match of two waveforms under `ground_psd`, at the best time and phase."""
    frequencies = np.geomspace(band.low, band.high, 1500)
    root = np.sqrt(frequencies / ground_psd(frequencies))
    a, b = (
        root * waveform.modes(sources, frequencies).strain.sum(1) for waveform in (first, second)
    )
    norms = np.linalg.norm(a, axis=-1) * np.linalg.norm(b, axis=-1)
    products = a * b.conj() / norms[:, None]
    for reach in _TIME_REACHES:
        shifts = np.exp(2j * np.pi * np.outer(np.linspace(-reach, reach, 201), frequencies))
        products *= shifts[abs(products @ shifts.T).argmax(-1)]
    return np.asarray(1 - abs(products.sum(-1)))


def table_grid(masses: FloatArray, band: Band, highest: float) -> FloatArray:
    """The nodes in log(M f) that binaries of these masses need, up to M f = `highest`."""
    low = min(band.low, scale_free.REFERENCE_FREQUENCY)
    lowest = 0.98 * masses.min() * SOLAR_MASS_SECONDS * low
    return np.linspace(np.log(lowest), np.log(highest), _NODES)


def _sampled(sources: Parameters, band: Band) -> SampledCurves:
    masses = sources["total_mass"]
    grid = table_grid(masses, band, XAS_END)
    rescaled = {name: sources[name] for name in WAVEFORM_PARAMETERS}
    rescaled["chirp_mass"] = scale_free.SAMPLE_MASS * sources["symmetric_mass_ratio"] ** 0.6
    frequencies = np.exp(grid) / (scale_free.SAMPLE_MASS * SOLAR_MASS_SECONDS)
    strain = XAS.modes(rescaled, frequencies).strain[:, 0]
    return SampledCurves(
        grid=grid,
        log_amplitudes=np.log(np.maximum(abs(strain), 1e-40)),
        phases=_phases(strain, grid, sources["symmetric_mass_ratio"]),
        masses=masses,
        inputs=np.stack(scale_free.scale_free_inputs(sources), -1),
    )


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
