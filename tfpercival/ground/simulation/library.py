"""IMRPhenomXPHM waveforms, on which the training stream draws.

A waveform takes LALSimulation as long as all the rest of an example does. So waveforms are made a
shelf at a time, and each serves a few examples, with other sky positions, phases, distances and
noise. A network that met them much more often would learn them by heart.
"""

import threading
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.errors import TrainingError
from tfpercival.core.parallel import on_all_cores, pieces_for_cores
from tfpercival.core.parameters import rows_of
from tfpercival.ground.search.harmonics import ORDERS, PRECESSING_WAVEFORM
from tfpercival.ground.simulation.aligned import with_even_log_mass
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import PRECESSING_PARAMETERS, with_spin_components
from tfpercival.training.streams import batch_number
from tfpercival.waveforms.approximants import XPHM

# A shelf lasts this many batches, in which each of its waveforms is drawn this often.
_BATCHES_PER_SHELF = 200
_USES = 8
_PIECE = 1000
# LALSimulation fails for rare spins. Up to this share of waveforms is replaced by others.
_MOST_FAILURES = 0.005
# A little work is done sooner than other processes start.
_WORTH_SHARING = 4000


class StoredWaveforms(NamedTuple):
    """n waveforms at 1 Mpc and phase zero, each of which is `strain` times exp(`log_size`).

    Attributes:
        strain: Complex, by order, polarisation and frequency, shape (M, 2, F, n).
        parameters: `PRECESSING_PARAMETERS`, shape (n, 9).
    """

    strain: Tensor
    log_size: Tensor
    parameters: Tensor


class WaveformLibrary:
    """Waveforms of a prior whose chirp masses are even in their logarithm.

    Each shelf follows from the seed of a batch, so a run that is resumed meets the same waveforms.
    """

    def __init__(self, prior: Prior, frequencies: FloatArray) -> None:
        self._population = with_even_log_mass(prior)
        self._frequencies = frequencies
        self._lock = threading.Lock()
        self._shelves: dict[tuple[int, int], StoredWaveforms] = {}

    def draw(self, seed: Tensor, count: int) -> StoredWaveforms:
        types = [tf.complex64, tf.float32, tf.float64]
        shapes = [[count, len(ORDERS), 2, len(self._frequencies)], [count], [count, None]]
        drawn = tf.numpy_function(lambda pair: self._draw(pair, count), [seed], types)
        strain, log_size, parameters = map(tf.ensure_shape, drawn, shapes)
        parameters = tf.reshape(parameters, [count, len(PRECESSING_PARAMETERS)])
        return StoredWaveforms(tf.transpose(strain, [1, 2, 3, 0]), log_size, parameters)

    def _draw(self, seed: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
        """The arrays of `StoredWaveforms`, with the events on their first axis."""
        random = np.random.default_rng(seed)
        batch = batch_number(seed)
        if batch is None:
            return tuple(self._make(count, random))
        key = (int(seed[0]), batch // _BATCHES_PER_SHELF)
        with self._lock:
            if key not in self._shelves:
                size = max(count * _BATCHES_PER_SHELF // _USES, 1)
                self._shelves = {key: self._make(size, np.random.default_rng([*key, 9]))}
            shelf = self._shelves[key]
        rows = random.integers(len(shelf.strain), size=count)
        return tuple(field[rows] for field in shelf)

    def _make(self, size: int, random: np.random.Generator) -> StoredWaveforms:
        unit = random.random((len(self._population.parameters), size))
        sources = self._population.from_unit(unit)
        sources["theta_jn"] = np.arccos(random.uniform(-1, 1, size))
        sources = with_spin_components(sources)
        pieces = pieces_for_cores(size, _PIECE)
        jobs = [(rows_of(sources, piece), self._frequencies) for piece in pieces]
        made = on_all_cores(PRECESSING_WAVEFORM.harmonics, jobs, size >= _WORTH_SHARING)
        strain = np.concatenate([piece.astype(np.complex64) for piece in made])
        sizes = abs(strain).max((1, 2, 3))
        usable = np.flatnonzero(sizes > 0)
        if size - len(usable) > max(_MOST_FAILURES * size, 1):
            raise TrainingError(
                f"{XPHM} fails, or gives no signal in the band, for {1 - len(usable) / size:.1%} "
                "of this prior's binaries. Narrow it."
            )
        rows = np.resize(usable, size)
        parameters = np.transpose([sources[name][rows] for name in PRECESSING_PARAMETERS])
        strain = strain[rows] / sizes[rows, None, None, None]
        return StoredWaveforms(strain, np.log(sizes[rows]), parameters)
