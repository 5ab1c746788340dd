"""Finding or training the ROMAN of massive black holes' modes."""

import logging
from typing import Any, cast

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, phasor, rows_of
from tfpercival.core.errors import InputError
from tfpercival.instruments.tdi_noise import SANGRIA
from tfpercival.lisa.settings import BAND, check_space_prior
from tfpercival.priors.binary import SPINS, complete, covering_draws, covers
from tfpercival.priors.extrinsic import intrinsic_prior
from tfpercival.priors.prior import Prior
from tfpercival.waveforms.multipoles import (
    XHM,
    XHM_MODES,
    XHM_ORDERS,
    multipoles_for,
    xhm_peak_frequencies,
)
from tfpercival.waveforms.roman.mode_training import (
    GRID,
    following_dominant,
    learn_modes,
    power,
    unwound,
)
from tfpercival.waveforms.roman.multipole import END, MultipoleRoman, leading_part, ringdown
from tfpercival.waveforms.roman.scale_free import scale_free_inputs
from tfpercival.waveforms.roman.storage import shipped_romans
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

logger = logging.getLogger(__name__)

# Equal masses have no odd modes whose phase could be learned.
_LEAST_ASYMMETRY = 0.003
_TRAINING_SIZE = 6000
_TEST_SIZE = 1000


def multipole_roman_for(prior: Prior, roman: Any, seed: int) -> MultipoleRoman:
    """The user's ROMAN if it fits, else a shipped one that covers the prior, else a new one."""
    if roman is None:
        wanted = {"multipoles": [list(mode) for mode in XHM_MODES]}
        shipped = next((each for _, each in shipped_romans(wanted, prior)), None)
        return cast(MultipoleRoman, shipped or fit_multipole_roman(prior, None, seed))
    if not (isinstance(roman, MultipoleRoman) and covers(roman.prior, prior)):
        raise InputError(f"roman must be one that fit_roman makes for {prior}, or for a wider one.")
    return roman


def fit_multipole_roman(prior: Prior, physics: Any, seed: int) -> MultipoleRoman:
    """Learn IMRPhenomXHM from LALSimulation over a prior's support, and measure the mismatch.

    The worst is large, because the higher modes' phases run wild for a nearly extreme spin at a low
    mass ratio. So an event's last steps use the true waveform, or warn by its own SNR.
    """
    check_space_prior(prior, physics)
    random = np.random.default_rng([seed, 6])
    domain = intrinsic_prior(prior).flattened()
    drawn = complete(covering_draws(domain, _TRAINING_SIZE, random))
    kept = {name: drawn[name] for name in ("chirp_mass", *SPINS)}
    sources = complete(kept | {"asymmetry": np.maximum(drawn["asymmetry"], _LEAST_ASYMMETRY)})
    arrays = learn_modes(*_sampled(sources), np.stack(scale_free_inputs(sources), -1), random)
    metadata = {
        "prior": domain.to_json(),
        "waveform": multipoles_for(XHM).label,
        "band": vars(BAND),
        "seed": seed,
        "multipoles": [list(mode) for mode in XHM_MODES],
    }
    roman = MultipoleRoman(arrays, metadata)
    errors = mismatches(roman, complete(covering_draws(domain, _TEST_SIZE, random)))
    accuracy = {"median_mismatch": float(np.median(errors)), "worst_mismatch": float(errors.max())}
    roman.metadata["accuracy"] = accuracy
    logger.info("ROMAN of %d modes: %s", len(XHM_MODES), accuracy)
    return roman


def mismatches(roman: MultipoleRoman, sources: Parameters) -> FloatArray:
    """Half the share of all modes' power that ROMAN gets wrong, with no shift in time or phase."""
    frequencies = np.geomspace(BAND.low, BAND.high, 600)
    true = multipoles_for(XHM).modes(sources, frequencies)
    error = roman.modes(sources, frequencies) - true
    weights = _weights(sources, frequencies)
    return np.asarray(power(error, weights) / power(true, weights) / 2)


def _weights(sources: Parameters, frequencies: FloatArray) -> FloatArray:
    """Roughly LISA's noise weight (n, M, F) for each step in log frequency, over a year."""
    x = frequencies / 0.019
    response = x**4 / (1 + 0.6 * x**2) * np.sinc(x / np.pi) ** 2
    weights = frequencies * response / SANGRIA.psd(frequencies, 1, notch=0.05)[0]
    # The dominant mode has this frequency a year before the merger.
    first = 2.8e-4 * (sources["chirp_mass"][:, None, None] / 1e5) ** (-5 / 8)
    lowest = np.maximum(first * XHM_ORDERS[:, None] / 2, BAND.low)
    is_seen = (frequencies > lowest) & (frequencies < BAND.high)
    return np.asarray(is_seen * weights)


def _sampled(sources: Parameters) -> tuple[ComplexArray, FloatArray, np.ndarray, FloatArray]:
    """What `learn_modes` takes of their modes."""
    waveform = multipoles_for(XHM)
    masses = sources["total_mass"] * SOLAR_MASS_SECONDS
    ringdowns = ringdown(sources)
    frequencies = np.outer(ringdowns / masses, np.exp(GRID))[:, None]
    rows = [waveform.modes(rows_of(sources, [i]), own[0]) for i, own in enumerate(frequencies)]
    leading = leading_part(sources, XHM_ORDERS, frequencies)
    rest = np.concatenate(rows) * phasor(leading.phase) / leading.amplitude
    is_inside = np.broadcast_to(frequencies * masses[:, None, None] < END, rest.shape)
    phase = unwound(rest, is_inside)
    # The dominant mode's whole phase is near zero where it peaks.
    peaks = np.searchsorted(GRID, np.log(xhm_peak_frequencies(sources) * masses / ringdowns))
    at_peak = np.take_along_axis(phase[:, 0] + leading.phase[:, 0], peaks[:, None], 1)
    phase[:, 0] -= 2 * np.pi * np.rint(at_peak / (2 * np.pi))
    phase = following_dominant(phase, sources, ringdowns)
    return rest, phase, is_inside, _weights(sources, frequencies) * leading.amplitude.real**2
