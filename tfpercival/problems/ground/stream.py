"""Simulated events, in the binned form that the search gives real ones."""

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.core.noise_curves import Psd, evaluate_psd
from tfpercival.instruments.noise import ground_psd
from tfpercival.networks.front_ends.batch_last import pack
from tfpercival.priors.binary import complete
from tfpercival.priors.marginals import Marginal
from tfpercival.priors.prior import Prior
from tfpercival.problems.ground.binned import BINS, BinnedData, BinnedWaveforms
from tfpercival.problems.ground.settings import Observatories
from tfpercival.problems.ground.simulated_search import SimulatedData, SimulatedSearch
from tfpercival.training.streams import draw_parameters, split_seed

SNR_RANGE = (7.0, 100.0)
# The share of training examples above an SNR falls with this power of it.
_SNR_POWER = 1.5
# The log amplitude of an empty bin, relative to what it would have had.
LOG_EMPTY = -15.0
# The chance that a first, second, third or further detector is on.
_DUTY = (1.0, 0.85, 0.55, 0.3)
# A detector's noise amplitude is up to this many times the first one's.
_NOISIEST = 3.0
# The scatter of the logarithm of a detector's response to one source.
_RESPONSE_SCATTER = 0.4


class EventStream:
    """Signals in any subset of the detectors, after the search.

    Args:
        compiled: Whether the search runs under XLA.
    """

    on_host = False

    def __init__(self, search: SimulatedSearch, settings: Observatories, compiled: bool) -> None:
        self._waveforms = search.fine
        self._population = Population(search.fine, settings.psd)
        self._duty = np.take(_DUTY, range(len(settings.detectors)), mode="clip")[:, None, None]
        self._search = tf.function(search.inputs, jit_compile=compiled, autograph=False)

    def simulate(self, seed: Tensor, count: int) -> tuple[Tensor, dict[str, Tensor]]:
        data, truths = self.data(seed, count)
        return self._search(data), truths

    def data(self, seed: Tensor, count: int) -> tuple[SimulatedData, dict[str, Tensor]]:
        """The events before the search."""
        parameter_seed, noise_seed, snr_seed, *detector_seeds = split_seed(seed, 6)
        truths, x = self._population.sources(parameter_seed, count)
        log_amplitude, phase = self._waveforms.curves(x, with_slopes=False)
        shape = [len(self._duty), 1, count]
        duty_seed, level_seed, response_seed = detector_seeds
        is_on = tf.cast(tf.random.stateless_uniform(shape, duty_seed) < self._duty, tf.float32)
        log_weights = self._log_weights(seed, level_seed, count) + (1 - is_on) * LOG_EMPTY
        log_response = _RESPONSE_SCATTER * tf.random.stateless_normal(shape, response_seed)
        log_signal = log_amplitude.value + log_weights + log_response
        signal = is_on * tf.exp(log_signal - tf.reduce_max(log_signal, [0, 1]))
        signal *= random_snrs(snr_seed, count) * tf.math.rsqrt(tf.reduce_sum(signal**2, [0, 1]))
        noise = is_on * tf.random.stateless_normal([2, *signal.shape[:2], count], noise_seed)
        strain = tf.complex(signal + noise[0], noise[1])
        return SimulatedData(strain, log_weights, phase.value, log_amplitude.value, signal), truths

    def _log_weights(self, seed: Tensor, level_seed: Tensor, count: int) -> Tensor:
        """Each detector's (K, F, count). Their shapes are independent, and their levels are not."""
        detectors = len(self._duty)
        shapes, log_level = self._population.noise_curves(seed, detectors * count)
        shapes = tf.transpose(tf.reshape(shapes, [-1, detectors, count]), [1, 0, 2])
        excess = tf.random.stateless_uniform(
            [detectors, 1, count], level_seed, 0, np.log(_NOISIEST)
        )
        return shapes - log_level[:count] - excess + tf.reduce_min(excess, 0)


class UnsearchedStream:
    """Signals in one channel, divided by their own waveform.

    Nothing trains on these. They give a new network its shapes, and a checkpoint the numbers by
    which it knows its physics again. So those numbers are part of the checkpoint's format.
    """

    on_host = False

    def __init__(self, waveforms: BinnedWaveforms, psd: Psd | None) -> None:
        self._waveforms = waveforms
        self._population = Population(waveforms, psd)

    def simulate(self, seed: Tensor, count: int) -> tuple[Tensor, dict[str, Tensor]]:
        parameter_seed, noise_seed, snr_seed = split_seed(seed, 3)
        truths, x = self._population.sources(parameter_seed, count)
        shapes, log_level = self._population.noise_curves(seed, count)
        log_weights = shapes - log_level
        log_amplitude = self._waveforms.curves(x).log_amplitude.value
        unit_amplitude = tf.sqrt(tf.nn.softmax(2 * (log_amplitude + log_weights), 0))
        real, imaginary = tf.unstack(tf.random.stateless_normal([2, BINS, count], noise_seed))
        real += random_snrs(snr_seed, count) * unit_amplitude
        return pack(BinnedData(x, real, imaginary, log_weights)), truths


class Population:
    """Sources whose chirp masses are even in their logarithm, and random noise curves.

    The curves span the observing runs O1 to O4, and well beyond.

    Args:
        psd: A curve to vary, in place of the family around Advanced LIGO's.
    """

    def __init__(self, waveforms: BinnedWaveforms, psd: Psd | None) -> None:
        self._waveforms = waveforms
        self._psd = None if psd is None else evaluate_psd(psd, waveforms.frequencies)
        self._prior = with_even_log_mass(waveforms.cube.prior)

    def sources(self, seed: Tensor, count: int) -> tuple[dict[str, Tensor], Tensor]:
        """Their parameters, and their points (N, count) in the cube."""
        truths = complete(draw_parameters(self._prior, seed, count))
        return truths, tf.cast(tf.transpose(self._waveforms.cube.encode(truths)), tf.float32)

    def noise_curves(self, seed: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """ln sqrt(4 * bin width / PSD), shape (F, count), and log factors (count,) on the noise."""
        f = self._waveforms.frequencies[:, None]
        # The caller may use the first eight seeds for itself.
        uniform_seed, normal_seed = split_seed(seed, 10)[8:]
        uniform = tf.random.stateless_uniform([5, count], uniform_seed, dtype=tf.float64)
        wall, knee, level, top, bottom = tf.unstack(uniform)
        if self._psd is None:
            psd = ground_psd(f, wall=12 + 28 * wall, knee=120 * 8**knee)
        else:
            psd = self._psd[:, None]
        # Slow ripples change the curve's shape, and independent bumps stand for spectral lines.
        orders = np.arange(1, 5)
        ripples = 0.2 * np.cos(np.pi * np.outer(np.linspace(0, 1, len(f)), orders)) / orders**0.5
        normal = tf.random.stateless_normal([4 + len(f), count], normal_seed, dtype=tf.float64)
        bumps = 0.12 * np.sqrt(len(f) / BINS) * normal[4:]
        log_weights = tf.math.log(4 * self._waveforms.widths[:, None] / psd) / 2
        log_weights += ripples @ normal[:4] + bumps
        # Downsampled data and short tables end early. Half of the curves end at 0.3 to 1 times the
        # last frequency, and a sixth start at up to 1.5 times the first.
        empty = (f > f[-1] * 0.3 * 12**top) | (f < f[0] * 1.5 * 10**-bottom)
        log_weights = tf.where(empty, log_weights + LOG_EMPTY, log_weights)
        # The noise's amplitude is from 0.4 to 8 times the curve's.
        log_level = np.log(0.4) + level * np.log(20)
        return tf.cast(log_weights, tf.float32), tf.cast(log_level, tf.float32)


def with_even_log_mass(prior: Prior) -> Prior:
    """The same prior, except that the logarithm of the chirp mass is uniform."""
    chirp_mass = Marginal.from_density(np.reciprocal, *prior.bounds("chirp_mass"), "LogUniform")
    return Prior(**prior.to_json() | {"chirp_mass": chirp_mass})


def random_snrs(seed: Tensor, count: int, power: float = _SNR_POWER) -> Tensor:
    """Optimal SNRs (count,) within `SNR_RANGE`. The share above one falls with this power of it."""
    low, high = SNR_RANGE
    share_above = tf.random.stateless_uniform([count], seed, (low / high) ** power, 1)
    return low * share_above ** (-1 / power)
