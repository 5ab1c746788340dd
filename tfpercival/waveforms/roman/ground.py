"""Finding or training the scale-free ROMAN of a ground-based prior, for mergers or inspirals."""

import logging
from typing import Any, NamedTuple, cast

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, rows_of
from tfpercival.core.band import Band
from tfpercival.core.errors import InputError, TrainingError
from tfpercival.core.noise_curves import Psd
from tfpercival.priors.binary import (
    WAVEFORM_PARAMETERS,
    complete,
    covering_draws,
    covers,
    has_tides,
    tide_names,
)
from tfpercival.priors.extrinsic import intrinsic_prior
from tfpercival.priors.prior import Prior
from tfpercival.waveforms.approximants import NRTIDAL, XAS, LALWaveform
from tfpercival.waveforms.interface import REFERENCE_FREQUENCY, Waveform
from tfpercival.waveforms.roman import inspiral
from tfpercival.waveforms.roman.components import (
    Precision,
    SampledCurves,
    learn_tables,
    unwrapped_phase,
)
from tfpercival.waveforms.roman.network import warn_if_inaccurate
from tfpercival.waveforms.roman.scale_free import SAMPLE_MASS, ScaleFreeRoman, scale_free_inputs
from tfpercival.waveforms.roman.storage import roman_from, shipped_romans
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

logger = logging.getLogger(__name__)

_XAS = LALWaveform(XAS)
_TIDAL = LALWaveform(NRTIDAL)
# IMRPhenomXAS ends at M f = 0.3, by when every ringdown has died away. NRTidalv3 fades to nothing
# at 1.2 times the merger's frequency, and to 1e-4 by its end here.
_XAS_END = 0.295
_TIDAL_END = 1.18 * inspiral.MERGER
_MERGER = 0.05
_NODES = 1024
_TEST_SIZE = 1000
# The best time is found on ever finer grids, which reach this many seconds to each side.
_TIME_REACHES = (0.1, 1e-3, 1e-5)
# At SNR 20 this median mismatch costs over a nat, and a network trained on it would mislead.
_UNUSABLE_MISMATCH = 3e-3
# For a few sources with high spins that origin jumps by seconds. ROMAN leaves out those whose
# signal is shifted by over this many seconds.
_MOST_DELAY = 0.07
# The shift is read from the phase's slope this far through the tables, shortly before the merger.
_JUDGED_AT = 0.8


class _Recipe(NamedTuple):
    """How one kind of ROMAN is learned.

    Attributes:
        allowance: The factor by which it may miss the usual bounds on the mismatch. One network
            serves all masses and noise curves, and a long signal is seldom as loud.
        labels: The entries of the metadata that say which kind a saved ROMAN is.
    """

    waveform: LALWaveform
    training_size: int
    precision: Precision
    allowance: float
    labels: tuple[str, ...]


_MERGERS = _Recipe(_XAS, 5000, Precision(2e-5, 20, network=1e-4), 10, ("scale_free",))
_INSPIRALS = _Recipe(_XAS, 6000, Precision(5e-7, 28, network=2e-6), 3, ("inspiral",))
# With very unequal tides the approximant's origin of time swings by tens of milliseconds.
_STARS = _INSPIRALS._replace(
    waveform=_TIDAL,
    precision=_INSPIRALS.precision._replace(time_weight=1e-3),
    labels=("inspiral", inspiral.SUMS_BULGES),
)


def _recipe_for(prior: Prior, is_long: bool) -> _Recipe:
    return _STARS if has_tides(prior) else _INSPIRALS if is_long else _MERGERS


def known_roman(prior: Prior, is_long: bool, low: float, roman: Any) -> ScaleFreeRoman | None:
    """The user's ROMAN, or else a shipped one, that covers a prior from `low` Hz."""
    recipe = _recipe_for(prior, is_long)
    wanted = {recipe.labels[0]: True, "waveform": recipe.waveform.label}
    if roman is None:
        shipped = (each for _, each in shipped_romans(wanted, prior))
        return next((each for each in shipped if each.band.low <= low), None)
    is_like = isinstance(roman, ScaleFreeRoman) and wanted.items() <= roman.metadata.items()
    if not (is_like and roman.band.low <= low and covers(roman.prior, prior)):
        raise InputError(
            f"roman must be a ground-based ROMAN that covers {prior} from {low:g} Hz, as fit_roman "
            "makes for that prior."
        )
    return cast(ScaleFreeRoman, roman)


def learn_roman(prior: Prior, is_long: bool, band: Band, psd: Psd, seed: int) -> ScaleFreeRoman:
    """Learn LALSimulation's waveform over a prior's support, and measure the mismatch."""
    recipe = _recipe_for(prior, is_long)
    random = np.random.default_rng([seed, 6])
    domain = intrinsic_prior(prior).flattened()

    def draw(count: int) -> Parameters:
        sources = complete(covering_draws(domain, count, random))
        return _without_time_jumps(sources, band) if has_tides(prior) else sources

    sources = draw(recipe.training_size)
    curves = (_inspiral_curves if is_long else _merger_curves)(sources, band)
    arrays = learn_tables(curves, band, psd, recipe.precision, random)
    metadata: dict[str, Any] = {
        "prior": domain.to_json(),
        "waveform": recipe.waveform.label,
        "band": vars(band),
    }
    metadata |= {"seed": seed} | dict.fromkeys(recipe.labels, True)
    roman = cast(ScaleFreeRoman, roman_from(arrays, metadata))
    errors = mismatches(roman, recipe.waveform, draw(_TEST_SIZE), band, psd)
    median = float(np.median(errors))
    roman.metadata["accuracy"] = {"median_mismatch": median, "worst_mismatch": float(errors.max())}
    if left_out := 1 - len(sources["chirp_mass"]) / recipe.training_size:
        roman.metadata["accuracy"]["share_left_out"] = left_out
    logger.info(
        "ROMAN with %d components: %s", len(arrays["phase"]) - 1, roman.metadata["accuracy"]
    )
    if not median <= _UNUSABLE_MISMATCH:
        raise TrainingError(
            f"ROMAN could not learn {recipe.waveform.label}: its median mismatch is {median:.1e}. "
            "Narrow the prior."
        )
    warn_if_inaccurate(roman, recipe.allowance)
    return roman


def mismatches(
    first: Waveform, second: Waveform, sources: Parameters, band: Band, psd: Psd
) -> FloatArray:
    """One minus the match of two waveforms under a noise curve, at the best time and phase.

    It is that of both polarisations together, or of the face-on wave if no angles are given.
    """
    frequencies = np.geomspace(band.low, band.high, 1500)
    root = np.sqrt(frequencies / psd(frequencies))
    sources = dict.fromkeys(("theta_jn", "phase"), 0 * sources["chirp_mass"]) | dict(sources)
    a, b = (root * waveform.polarisations(sources, frequencies) for waveform in (first, second))
    norms = np.linalg.norm(a, axis=(1, 2)) * np.linalg.norm(b, axis=(1, 2))
    products = np.sum(a * b.conj(), 1) / norms[:, None]
    for reach in _TIME_REACHES:
        shifts = np.exp(2j * np.pi * np.outer(np.linspace(-reach, reach, 201), frequencies))
        products *= shifts[abs(products @ shifts.T).argmax(-1)]
    return np.asarray(1 - abs(products.sum(-1)))


def _on_tables(
    sources: Parameters, masses: FloatArray, band: Band
) -> tuple[FloatArray, Parameters, FloatArray, ComplexArray]:
    """The nodes in log(M f) that sources need, and those sources, frequencies and strain there.

    Each source is made at the mass that puts the nodes at the same frequencies.
    """
    waveform, end = (_TIDAL, _TIDAL_END) if has_tides(sources) else (_XAS, _XAS_END)
    lowest = 0.98 * masses.min() * SOLAR_MASS_SECONDS * min(band.low, REFERENCE_FREQUENCY)
    grid = np.linspace(np.log(lowest), np.log(end), _NODES)
    rescaled = {name: sources[name] for name in WAVEFORM_PARAMETERS + tide_names(sources)}
    rescaled["chirp_mass"] = sources["chirp_mass"] * SAMPLE_MASS / masses
    frequencies = np.exp(grid) / (SAMPLE_MASS * SOLAR_MASS_SECONDS)
    return grid, complete(rescaled), frequencies, waveform.face_on(rescaled, frequencies)


def _merger_curves(sources: Parameters, band: Band) -> SampledCurves:
    """Far from the merger the phase can turn by more than a cycle between nodes, at either end.

    So its leading term is taken out first, and whole cycles are counted from the merger.
    """
    grid, _, _, strain = _on_tables(sources, sources["total_mass"], band)
    leading = (
        3 / (128 * sources["symmetric_mass_ratio"][:, None]) * (np.pi * np.exp(grid)) ** (-5 / 3)
    )
    rest = unwrapped_phase(strain * 1e20 * np.exp(1j * leading), silent=0)
    merger = np.searchsorted(grid, np.log(_MERGER))
    cycles = np.rint((rest[:, merger + 1] - rest[:, merger]) / (2 * np.pi))
    phases = leading + rest - 2 * np.pi * np.outer(cycles, np.arange(len(grid)) - merger)
    inputs = np.stack(scale_free_inputs(sources), -1)
    return SampledCurves(
        grid, np.log(abs(strain).clip(1e-40)), phases, sources["total_mass"], inputs
    )


def _inspiral_curves(sources: Parameters, band: Band) -> SampledCurves:
    """The phase is what the series leaves, which starts out slow."""
    masses = inspiral.inspiral_table_mass(sources)
    grid, rescaled, frequencies, strain = _on_tables(sources, masses, band)
    weights = inspiral.inspiral_series_weights(rescaled, has_tides(sources)).numpy()
    series = weights @ inspiral.inspiral_series_curves(frequencies, has_tides(sources))
    steps = np.unwrap(np.diff(np.unwrap(-np.angle(strain * np.exp(1j * series)))))
    phases = np.c_[np.zeros(len(steps)), np.cumsum(steps, -1)]
    inputs = np.stack(inspiral.inspiral_inputs(sources), -1)
    return SampledCurves(grid, np.log(abs(strain).clip(1e-40)), phases, masses, inputs)


def _without_time_jumps(sources: Parameters, band: Band) -> Parameters:
    """Those whose signal comes within `_MOST_DELAY` seconds of when most others' do.

    The approximant takes its origin from its phase at the merger, near which that may have a pole.
    """
    curves = _inspiral_curves(sources, band)
    node = int(_JUDGED_AT * len(curves.grid))
    slopes = (np.diff(curves.phases) / np.diff(np.exp(curves.grid)))[:, node]
    delays = slopes * curves.masses * SOLAR_MASS_SECONDS / (2 * np.pi)
    return rows_of(sources, abs(delays - np.median(delays)) < _MOST_DELAY)
