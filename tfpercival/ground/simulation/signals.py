"""Stored waveforms as the detectors see them: whitened signals in the simulated search's bins.

Arrays have the axes detectors (K), orders (M), fine bins (F) and events (n).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.ground.search.harmonics import ORDERS
from tfpercival.ground.simulation.aligned import LOG_EMPTY, Population, random_snrs
from tfpercival.ground.simulation.library import StoredWaveforms
from tfpercival.instruments.detectors import Detector
from tfpercival.instruments.responses import DetectorNetwork, isotropic_geometry
from tfpercival.training.streams import split_seed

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
