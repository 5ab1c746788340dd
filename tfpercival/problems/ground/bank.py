"""The template bank that a ground-based model stores."""

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.band import Band
from tfpercival.core.errors import InputError
from tfpercival.instruments.noise import ground_psd
from tfpercival.priors.binary import covering_draws, covering_unit
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.prior import Prior
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

# The bank is filtered up to this frequency.
SEARCH_HIGH = 512.0
# Seconds. Longer signals would need a far larger bank than this way of placing it can build.
_LONGEST_SIGNAL = 58.0
_SHORTEST_STRETCH = 4.0
_LEAST_MATCH = 0.9
_CANDIDATES = 12000


def without_delay(
    phase: FloatArray, power: FloatArray, frequencies: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Phases (n, F) less the time shift that fits them best under `power`, and those shifts."""
    offset = frequencies - np.average(frequencies, weights=power)
    delay = phase @ (power * offset) / (2 * np.pi * power @ offset**2)
    return phase - 2 * np.pi * delay[:, None] * frequencies, delay


def longest_signal(roman: ScaleFreeRoman, prior: Prior, low: float) -> float:
    """The most seconds from a signal's passing `low` Hz to its coalescence."""
    corners = covering_draws(prior, 2 ** len(prior.parameters), np.random.default_rng(0))
    _, phase = roman.amplitude_and_phase(corners, low * np.array([1, 1.02]))
    durations = -np.diff(phase) / (2 * np.pi * 0.02 * low)
    longest = max(float(durations.max()), _SHORTEST_STRETCH)
    if longest > _LONGEST_SIGNAL:
        raise InputError(
            f"The lightest binaries last {longest:.0f} s from {low:g} Hz, and the limit is "
            f"{_LONGEST_SIGNAL:.0f} s. Raise the chirp mass or the band's lower edge."
        )
    return longest


def build_bank(
    roman: ScaleFreeRoman, cube: UnitCube, band: Band, random: np.random.Generator
) -> FloatArray:
    """Points of the cube whose waveforms match almost any of the prior's to `_LEAST_MATCH`.

    Each random candidate joins the bank unless a template that is there already matches it.
    """
    x = covering_unit(cube.size, _CANDIDATES, random).T
    # Light binaries have far more cycles, and need far more templates. The corners stay.
    x[2**cube.size :, cube.names.index("chirp_mass")] **= 2
    frequencies = np.geomspace(max(band.low, 24), SEARCH_HIGH, 64)
    amplitude, phase = roman.amplitude_and_phase(cube.values(x), frequencies)
    amplitude *= np.sqrt(frequencies / ground_psd(frequencies))
    amplitude /= np.linalg.norm(amplitude, axis=-1, keepdims=True)
    bank = np.array([0])
    for index in range(1, len(x)):
        power = amplitude[index] ** 2
        offsets, _ = without_delay(phase[bank] - phase[index], power, frequencies)
        offsets -= (offsets @ power)[:, None]
        # Larger offsets would alias between these few frequencies.
        near = offsets**2 @ power < 1
        match = abs((amplitude[bank[near]] * np.exp(1j * offsets[near])) @ amplitude[index])
        if match.max(initial=0) < _LEAST_MATCH:
            bank = np.r_[bank, index]
    return x[bank]
