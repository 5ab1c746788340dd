"""A template bank for long inspirals, placed on a lattice (as in arXiv:1904.01683).

The phases of all the prior's waveforms fill a thin region of three or four dimensions. Distance in
it is the root mean square difference in phase, so each cell of a cubic lattice needs one template.
"""

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray
from tfpercival.instruments.noise import ground_psd
from tfpercival.problems.ground.binned import BinnedWaveforms
from tfpercival.problems.ground.search import bank_candidates, without_delay

# The search filters this band, in Hz. Starting lower needs a far larger bank, for little more SNR.
SEARCH_LOW = 30.0
SEARCH_HIGH = 512.0
# The side of a cell, in radians.
_SPACING = 0.55
_DIMENSIONS = 4
_CANDIDATES = 1_000_000
_PIECE = 20_000


def build_bank(waveforms: BinnedWaveforms, random: np.random.Generator) -> FloatArray:
    """Points (T, N) of the cube, in order along the region's longest axis."""
    x = bank_candidates(waveforms.cube, _CANDIDATES, random).astype(np.float32)
    phases = np.concatenate(
        [_phases(waveforms, x[i : i + _PIECE]) for i in range(0, len(x), _PIECE)]
    )
    places = (phases - phases.mean(0)) @ phase_axes(phases[:_PIECE], waveforms).T / _SPACING
    cells = np.rint(places)
    order = np.argsort(np.sum((places - cells) ** 2, -1))
    _, nearest = np.unique(cells[order], axis=0, return_index=True)
    chosen = order[nearest]
    return x[chosen[np.argsort(places[chosen, 0])]]


def phase_axes(phases: FloatArray, waveforms: BinnedWaveforms) -> FloatArray:
    """Rows (4, B) that take phases (n, B) to the coordinates in which they vary most.

    A constant, or a shift in time, changes none of the coordinates.
    """
    frequencies = waveforms.frequencies
    power = waveforms.widths * frequencies ** (-7 / 3) / ground_psd(frequencies)
    power *= (frequencies > SEARCH_LOW) & (frequencies < SEARCH_HIGH)
    power /= power.sum()
    shapes, _ = without_delay(phases - phases.mean(0), power, frequencies)
    shapes -= (shapes @ power)[:, None]
    axes = np.linalg.svd(shapes * np.sqrt(power), full_matrices=False).Vh[:_DIMENSIONS]
    return np.asarray(axes * np.sqrt(power))


def _phases(waveforms: BinnedWaveforms, x: FloatArray) -> FloatArray:
    curves = waveforms.curves(tf.constant(x.T), with_slopes=False)
    return np.asarray(curves.phase.value.numpy().T, float)
