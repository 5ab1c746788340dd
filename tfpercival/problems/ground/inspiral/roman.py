"""Finding or training the ROMAN of long inspirals."""

import functools
from typing import Any

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import Band
from tfpercival.core.protocols import Parameters, rows_of
from tfpercival.priors.binary import WAVEFORM_PARAMETERS, complete
from tfpercival.priors.prior import Prior
from tfpercival.priors.tides import has_tides, tide_names
from tfpercival.problems.ground import roman as ground
from tfpercival.problems.ground.inspiral.settings import check_inspiral_prior, checked_observatories
from tfpercival.problems.ground.roman_tables import Precision, SampledCurves
from tfpercival.problems.ground.settings import Observatories
from tfpercival.waveforms.functions import LALWaveform
from tfpercival.waveforms.roman import inspiral
from tfpercival.waveforms.roman.scale_free import REFERENCE_FREQUENCY, SAMPLE_MASS, ScaleFreeRoman
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

_TIDAL = LALWaveform("IMRPhenomXAS_NRTidalv3", REFERENCE_FREQUENCY)
# That approximant fades to nothing at 1.2 times the merger's frequency, and to 1e-4 by here.
_TIDAL_END = 1.18 * inspiral.MERGER
_TRAINING_SIZE = 6000
_PRECISION = Precision(components=5e-7, most_components=28, network=2e-6)
# With very unequal tides the approximant's origin of time swings by tens of milliseconds.
_TIDAL_PRECISION = _PRECISION._replace(time_weight=1e-3)
# For a few sources with high spins that origin jumps by seconds. ROMAN leaves out those whose
# signal is shifted by over this many seconds.
_MOST_DELAY = 0.07
# The shift is read from the phase's slope this far through the tables, shortly before the merger.
_JUDGED_AT = 0.8
# `fit` warns at this many times the usual mismatch, since a long signal is seldom as loud.
_ALLOWANCE = 3


def inspiral_roman_for(
    prior: Prior, observatories: Observatories, roman: Any, seed: int
) -> ScaleFreeRoman:
    """The user's ROMAN if it fits, else a shipped one that covers the prior, else a new one."""
    wanted = {"inspiral": True, "waveform": _waveform_of(prior).label}
    found = ground.known_roman(prior, observatories.low, roman, wanted)
    return fit_inspiral_roman(prior, observatories, seed) if found is None else found


def fit_inspiral_roman(prior: Prior, physics: Any, seed: int) -> ScaleFreeRoman:
    """Learn LALSimulation's waveform over a prior's support, and measure the mismatch."""
    check_inspiral_prior(prior)
    waveform = _waveform_of(prior)
    recipe = ground.RomanRecipe(
        waveform=waveform,
        sampled=functools.partial(_sampled, waveform),
        training_size=_TRAINING_SIZE,
        precision=_TIDAL_PRECISION if has_tides(prior) else _PRECISION,
        allowance=_ALLOWANCE,
        kind=inspiral.InspiralRoman,
        labels=("inspiral", inspiral.SUMS_BULGES) if has_tides(prior) else ("inspiral",),
        learnable=_without_time_jumps if has_tides(prior) else None,
    )
    return ground.learn_roman(recipe, prior, checked_observatories(physics), seed)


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
    weights = inspiral.inspiral_series_weights(complete(rescaled), has_tides(sources)).numpy()
    series = weights @ inspiral.inspiral_series_curves(frequencies, has_tides(sources))
    return SampledCurves(
        grid=grid,
        log_amplitudes=np.log(np.maximum(abs(strain), 1e-40)),
        phases=_continuous_phase(strain * np.exp(1j * series)),
        masses=masses,
        inputs=np.stack(inspiral.inspiral_inputs(sources), -1),
    )


def _without_time_jumps(sources: Parameters, band: Band) -> Parameters:
    """Those whose signal comes within `_MOST_DELAY` seconds of when most others' do.

    The approximant takes its origin from its phase at the merger, near which that may have a pole.
    """
    curves = _sampled(_TIDAL, sources, band)
    node = int(_JUDGED_AT * len(curves.grid))
    slopes = (np.diff(curves.phases) / np.diff(np.exp(curves.grid)))[:, node]
    delays = slopes * curves.masses * SOLAR_MASS_SECONDS / (2 * np.pi)
    return rows_of(sources, abs(delays - np.median(delays)) < _MOST_DELAY)


def _continuous_phase(strain: ComplexArray) -> FloatArray:
    """The phase (n, nodes) of strain = amplitude * exp(-i phase), which starts out slow."""
    steps = np.unwrap(np.diff(np.unwrap(-np.angle(strain))))
    return np.c_[np.zeros(len(steps)), np.cumsum(steps, -1)]
