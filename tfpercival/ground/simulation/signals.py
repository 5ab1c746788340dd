"""Stored IMRPhenomXPHM waveforms, and the whitened signals that the detectors see of them.

A waveform takes LALSimulation as long as all the rest of an example does. So waveforms are made a
shelf at a time, and each serves a few examples, with other sky positions, phases, distances and
noise. A network that met them much more often would learn them by heart.

Arrays have the axes detectors (K), orders (M), fine bins (F) and events (n).
"""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor, rows_of
from tfpercival.core.errors import TrainingError
from tfpercival.core.parallel import on_all_cores, pieces_for_cores
from tfpercival.ground.search.harmonics import ORDERS, PRECESSING_WAVEFORM
from tfpercival.ground.simulation.aligned import (
    LOG_EMPTY,
    Population,
    random_snrs,
    with_even_log_mass,
)
from tfpercival.instruments.detectors import Detector, DetectorNetwork, isotropic_geometry
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import PRECESSING_PARAMETERS, with_spin_components
from tfpercival.training.streams import batch_number, split_seed
from tfpercival.waveforms.approximants import XPHM

# A shelf lasts this many batches, in which each of its waveforms is drawn this often.
_BATCHES_PER_SHELF = 200
_USES = 8
_PIECE = 1000
# LALSimulation fails for rare spins. Up to this share of waveforms is replaced by others.
_MOST_FAILURES = 0.005
# A little work is done sooner than other processes start.
_WORTH_SHARING = 4000
# The share of examples above an SNR falls with this power of it. Loud ones teach the most.
SNR_POWER = 1.0
# The chance that a detector is on. If none is, the event has one at random.
_DUTY = 0.75
# A detector's noise amplitude is up to this many times the quietest one's, and more often near it.
_NOISIEST = 6.0
# Sky positions and polarisation angles come from a table of this many.
_GEOMETRIES = 2**16
# Each event picks among this many of them, by this power of the SNR that they give. Loud ones are
# what is detected, so this spares examples that would get almost no weight.
_CANDIDATES = 6
_LOUDNESS_POWER = 2.5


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


class Signals(NamedTuple):
    """Signals that arrive in every detector at time zero.

    Attributes:
        strain: Whitened, shape (K, M, F, n).
        log_weights: The log of each bin's inverse noise amplitude, shape (K, F, n).
        is_on: 1 or 0, shape (K, 1, n).
        delays: When they really arrive, in seconds from passing the Earth's centre, shape (K, n).
        snr, log_distance: The optimal SNR, and the log distance in Mpc, shape (n,).
        log_rarity: How much rarer their geometry is here than among isotropic ones, shape (n,).
    """

    strain: Tensor
    log_weights: Tensor
    is_on: Tensor
    delays: Tensor
    snr: Tensor
    log_distance: Tensor
    log_rarity: Tensor


class SignalSimulator:
    """Gives each waveform its own detectors, noise curves, geometry, phase and SNR."""

    def __init__(
        self, detectors: Sequence[Detector], population: Population, random: np.random.Generator
    ) -> None:
        self._count = len(detectors)
        self._population = population
        network = DetectorNetwork(tuple(detectors), 0.0)
        patterns, delays = network.patterns(isotropic_geometry(_GEOMETRIES, random))
        # Each row holds F+, Fx and the delay in every detector.
        self._table = np.stack([patterns.real, patterns.imag, delays]).T.astype(np.float32)

    def signals(self, waveforms: StoredWaveforms, seed: Tensor) -> Signals:
        count = waveforms.strain.shape[-1]
        noise_seed, phase_seed, geometry_seed, snr_seed = split_seed(seed, 4)
        log_weights, is_on = self._noise(noise_seed, count)
        log_best = tf.reduce_max(log_weights, [0, 1])
        whitening = is_on * tf.exp(log_weights - log_best)
        phase = tf.random.stateless_uniform([count], phase_seed, 0, 2 * np.pi)
        angles = np.array(ORDERS, np.float32)[:, None, None, None] * phase
        strain = waveforms.strain * tf.complex(tf.cos(angles), tf.sin(angles))
        geometry, reach, log_rarity = self._geometry(strain, whitening, geometry_seed)
        plus, cross, delays = tf.unstack(geometry, axis=1)
        snr = random_snrs(snr_seed, count, SNR_POWER)

        def seen(pattern: Tensor, polarisation: Tensor) -> Tensor:
            factor = (pattern * snr / reach)[:, None] * whitening
            return tf.complex(factor, 0.0)[:, None] * polarisation

        return Signals(
            strain=seen(plus, strain[:, 0]) + seen(cross, strain[:, 1]),
            log_weights=log_weights,
            is_on=is_on,
            delays=delays,
            snr=snr,
            log_distance=waveforms.log_size + log_best + tf.math.log(reach / snr),
            log_rarity=log_rarity,
        )

    def _noise(self, seed: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """`log_weights` and `is_on`."""
        curve_seed, duty_seed, level_seed = split_seed(seed, 3)
        shape = [self._count, 1, count]
        luck = tf.random.stateless_uniform(shape, duty_seed)
        is_on = tf.cast((luck < _DUTY) | (luck == tf.reduce_min(luck, 0)), tf.float32)
        curves = self._population.noise_curves(curve_seed, self._count, count)
        excess = np.log(_NOISIEST) * tf.random.stateless_uniform(shape, level_seed) ** 2
        return curves - excess + (1 - is_on) * LOG_EMPTY, is_on

    def _geometry(
        self, strain: Tensor, whitening: Tensor, seed: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """A row (K, 3, n) of the table, the SNR (n,) that it gives, and its `log_rarity`."""
        row_seed, choice_seed = split_seed(seed, 2)
        count = strain.shape[-1]
        rows = tf.random.stateless_uniform([_CANDIDATES, count], row_seed, 0, _GEOMETRIES, tf.int32)
        candidates = tf.transpose(tf.gather(self._table, rows), [0, 2, 3, 1])
        on_plus, on_cross, _ = tf.unstack(candidates, axis=2)
        plus, cross = tf.unstack(tf.reduce_sum(strain, 0))

        def inner(first: Tensor, second: Tensor) -> Tensor:
            return tf.reduce_sum(whitening**2 * tf.math.real(first * tf.math.conj(second)), 1)

        powers = on_plus**2 * inner(plus, plus) + on_cross**2 * inner(cross, cross)
        powers += 2 * on_plus * on_cross * inner(plus, cross)
        reaches = tf.sqrt(tf.maximum(tf.reduce_sum(powers, 1), 1e-20))
        shares = tf.nn.softmax(_LOUDNESS_POWER * tf.math.log(reaches), 0)
        level = tf.random.stateless_uniform([count], choice_seed)
        choice = tf.reduce_sum(tf.cast(tf.cumsum(shares)[:-1] < level, tf.int32), 0)
        is_chosen = tf.one_hot(choice, _CANDIDATES, axis=0)
        return (
            tf.reduce_sum(is_chosen[:, None, None] * candidates, 0),
            tf.reduce_sum(is_chosen * reaches, 0),
            -tf.math.log(_CANDIDATES * tf.reduce_sum(is_chosen * shares, 0)),
        )
