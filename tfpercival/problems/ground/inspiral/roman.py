"""Finding or training the ROMAN of long inspirals."""

from typing import Any

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import Band
from tfpercival.core.protocols import Parameters
from tfpercival.priors.binary import WAVEFORM_PARAMETERS, complete, covering_draws
from tfpercival.priors.prior import Prior
from tfpercival.priors.tides import has_tides, tide_names
from tfpercival.problems.ground import roman as ground
from tfpercival.problems.ground.inspiral.settings import check_inspiral_prior, checked_observatories
from tfpercival.problems.ground.roman_tables import Precision, SampledCurves, learn_tables
from tfpercival.problems.ground.settings import Observatories, intrinsic_prior
from tfpercival.waveforms.functions import LALWaveform
from tfpercival.waveforms.roman import inspiral
from tfpercival.waveforms.roman.network import warn_if_inaccurate
from tfpercival.waveforms.roman.scale_free import REFERENCE_FREQUENCY, SAMPLE_MASS, ScaleFreeRoman
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS, series_coefficients, series_terms

_TIDAL = LALWaveform("IMRPhenomXAS_NRTidalv3", REFERENCE_FREQUENCY)
# That approximant fades to nothing at 1.2 times the merger's frequency, and to 1e-4 by here.
_TIDAL_END = 1.18 * inspiral.MERGER
_TRAINING_SIZE = 6000
_PRECISION = Precision(components=5e-7, most_components=28, network=2e-6)
# With very unequal tides the approximant's origin of time swings by tens of milliseconds.
_TIDAL_PRECISION = _PRECISION._replace(time_weight=1e-3)
_ALLOWANCE = 3


def inspiral_roman_for(
    prior: Prior, observatories: Observatories, roman: Any, seed: int
) -> ScaleFreeRoman:
    """The user's ROMAN if it fits, else a shipped one that covers the prior, else a new one."""
    wanted = {"inspiral": True, "waveform": _waveform_of(prior).label}
    found = ground.known_roman(prior, observatories.low, roman, wanted)
    return fit_inspiral_roman(prior, observatories, seed) if found is None else found


def fit_inspiral_roman(prior: Prior, physics: Any, seed: int) -> inspiral.InspiralRoman:
    """Learn LALSimulation's waveform over a prior's support, and measure the mismatch."""
    check_inspiral_prior(prior)
    observatories = checked_observatories(physics)
    band = Band(observatories.low, observatories.high, 1 / 32)
    random = np.random.default_rng([seed, 6])
    domain = intrinsic_prior(prior).flattened()
    waveform = _waveform_of(prior)
    curves = _sampled(waveform, complete(covering_draws(domain, _TRAINING_SIZE, random)), band)
    arrays = learn_tables(
        curves, band, _TIDAL_PRECISION if has_tides(prior) else _PRECISION, random
    )
    metadata = {"prior": domain.to_json(), "waveform": waveform.label, "band": vars(band)}
    roman = inspiral.InspiralRoman(arrays, metadata | {"seed": seed, "inspiral": True})
    ground.record_accuracy(roman, waveform, random)
    warn_if_inaccurate(roman, _ALLOWANCE)
    return roman


def _waveform_of(prior: Prior) -> LALWaveform:
    return _TIDAL if has_tides(prior) else ground.XAS


def _sampled(waveform: LALWaveform, sources: Parameters, band: Band) -> SampledCurves:
    """Each source is made at the mass that puts its tables' nodes at the same frequencies."""
    masses = inspiral.inspiral_table_mass(sources)
    grid = ground.table_grid(masses, band, _TIDAL_END if has_tides(sources) else ground.XAS_END)
    rescaled = {name: sources[name] for name in WAVEFORM_PARAMETERS + tide_names(sources)}
    rescaled["chirp_mass"] = sources["chirp_mass"] * SAMPLE_MASS / masses
    frequencies = np.exp(grid) / (SAMPLE_MASS * SOLAR_MASS_SECONDS)
    strain = waveform.modes(rescaled, frequencies).strain[:, 0]
    series = np.transpose(series_coefficients(complete(rescaled))) @ series_terms(frequencies)
    return SampledCurves(
        grid=grid,
        log_amplitudes=np.log(np.maximum(abs(strain), 1e-40)),
        phases=_continuous_phase(strain * np.exp(1j * series)),
        masses=masses,
        inputs=np.stack(inspiral.inspiral_inputs(sources), -1),
    )


def _continuous_phase(strain: ComplexArray) -> FloatArray:
    """The phase (n, nodes) of strain = amplitude * exp(-i phase), which starts out slow."""
    steps = np.unwrap(np.diff(np.unwrap(-np.angle(strain))))
    return np.c_[np.zeros(len(steps)), np.cumsum(steps, -1)]
