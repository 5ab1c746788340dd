"""The streams of aligned binaries, and the sources and noise curves that all streams draw."""

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.ground.network.binned import BINS, BinnedWaveforms
from tfpercival.ground.simulation.search import SimulatedData, SimulatedSearch
from tfpercival.instruments.observatories import Observatories
from tfpercival.priors.binary import complete
from tfpercival.priors.marginals import Marginal
from tfpercival.priors.prior import Prior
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
# This share of events have data that start late, when the signal is at up to this many Hz.
_LATE_SHARE = 0.35
_LATEST = 80.0
# This share of detectors have a gap, in which the frequency rises by up to this factor. The gap
# starts below this many Hz.
_GAP_SHARE = 0.2
_WIDEST_GAP = 1.6
_HIGHEST_GAP = 300.0


class EventStream:
    """Signals in any subset of the detectors, after the search.

    Args:
        compiled: Whether the search runs under XLA.
    """

    on_host = False

    def __init__(self, search: SimulatedSearch, settings: Observatories, compiled: bool) -> None:
        self._waveforms = search.fine
        self._population = Population(search.fine, settings)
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
        duty_seed, curve_seed, response_seed = detector_seeds
        is_on = tf.cast(tf.random.stateless_uniform(shape, duty_seed) < self._duty, tf.float32)
        log_weights = self._log_weights(curve_seed, count) + (1 - is_on) * LOG_EMPTY
        log_response = _RESPONSE_SCATTER * tf.random.stateless_normal(shape, response_seed)
        log_signal = log_amplitude.value + log_weights + log_response
        signal = is_on * tf.exp(log_signal - tf.reduce_max(log_signal, [0, 1]))
        signal *= random_snrs(snr_seed, count) * tf.math.rsqrt(tf.reduce_sum(signal**2, [0, 1]))
        noise = is_on * tf.random.stateless_normal([2, *signal.shape[:2], count], noise_seed)
        strain = tf.complex(signal + noise[0], noise[1])
        return SimulatedData(strain, log_weights, phase.value, log_amplitude.value, signal), truths

    def _log_weights(self, seed: Tensor, count: int) -> Tensor:
        """Each detector's, shape (K, F, count)."""
        detectors = len(self._duty)
        curve_seed, level_seed = split_seed(seed, 2)
        curves = self._population.noise_curves(curve_seed, detectors, count)
        excess = tf.random.stateless_uniform(
            [detectors, 1, count], level_seed, 0, np.log(_NOISIEST)
        )
        return curves - excess + tf.reduce_min(excess, 0)


class InspiralStream(EventStream):
    """What the data lack of a chirp is a range of its frequencies."""

    def _log_weights(self, seed: Tensor, count: int) -> Tensor:
        curve_seed, start_seed, gap_seed = split_seed(seed, 3)
        log_weights = super()._log_weights(curve_seed, count)
        frequencies = self._waveforms.frequencies
        log_frequencies = np.log(frequencies / frequencies[0])[:, None].astype(np.float32)
        is_late, start = tf.unstack(tf.random.stateless_uniform([2, count], start_seed))
        start *= np.log(_LATEST / frequencies[0])
        is_early = (is_late < _LATE_SHARE) & (log_frequencies < start)
        has_gap, begin, width = tf.unstack(
            tf.random.stateless_uniform([3, len(self._duty), 1, count], gap_seed)
        )
        into_gap = log_frequencies - begin * np.log(_HIGHEST_GAP / frequencies[0])
        is_in_gap = (
            (has_gap < _GAP_SHARE) & (into_gap > 0) & (into_gap < width * np.log(_WIDEST_GAP))
        )
        return tf.where(is_early | is_in_gap, log_weights + LOG_EMPTY, log_weights)


class Population:
    """Sources whose chirp masses are even in their logarithm, and random noise curves."""

    def __init__(self, waveforms: BinnedWaveforms, observatories: Observatories) -> None:
        self._waveforms = waveforms
        self._observatories = observatories
        self._prior = with_even_log_mass(waveforms.cube.prior)

    def sources(self, seed: Tensor, count: int) -> tuple[dict[str, Tensor], Tensor]:
        """Their parameters, and their points (N, count) in the cube."""
        truths = complete(draw_parameters(self._prior, seed, count))
        return truths, tf.cast(tf.transpose(self._waveforms.cube.encode(truths)), tf.float32)

    def noise_curves(self, seed: Tensor, detectors: int, events: int) -> Tensor:
        """ln sqrt(4 * bin width / PSD), shape (K, F, n). An event's curves share their level."""
        count = detectors * events
        f = self._waveforms.frequencies[:, None]
        uniform_seed, normal_seed = split_seed(seed, 2)
        uniform = tf.random.stateless_uniform([5, count], uniform_seed, dtype=tf.float64)
        wall, knee, level, top, bottom = tf.unstack(uniform)
        psd = self._observatories.varied_psd(f, wall, knee)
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
        log_level = np.log(0.4) + level[:events] * np.log(20)
        log_weights = tf.transpose(tf.reshape(log_weights, [-1, detectors, events]), [1, 0, 2])
        return tf.cast(log_weights - log_level, tf.float32)


def with_even_log_mass(prior: Prior) -> Prior:
    """The same prior, except that the logarithm of the chirp mass is uniform."""
    chirp_mass = Marginal.from_density(np.reciprocal, *prior.bounds("chirp_mass"), "LogUniform")
    return Prior(**prior.to_json() | {"chirp_mass": chirp_mass})


def random_snrs(seed: Tensor, count: int, power: float = _SNR_POWER) -> Tensor:
    """Optimal SNRs (count,) within `SNR_RANGE`. The share above one falls with this power of it."""
    low, high = SNR_RANGE
    share_above = tf.random.stateless_uniform([count], seed, (low / high) ** power, 1)
    return low * share_above ** (-1 / power)
