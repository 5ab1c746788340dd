"""Simulated events, in the binned form that the search gives real ones."""

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.core.band import Band
from tfpercival.core.noise_curves import Psd, evaluate_psd
from tfpercival.instruments.noise import ground_psd
from tfpercival.networks.front_ends.batch_last import pack
from tfpercival.priors.binary import complete
from tfpercival.priors.marginals import Marginal
from tfpercival.priors.prior import Prior
from tfpercival.problems.ground.binned import BINS, BinnedData, BinnedWaveforms, bin_edges
from tfpercival.training.streams import draw_parameters, split_seed

SNR_RANGE = (7.0, 100.0)
# The share of training examples above an SNR falls with this power of it.
_SNR_POWER = 1.5
# The amplitude of an empty bin, relative to what it would have had.
_LOG_EMPTY = -15.0


class EventStream:
    """Signals under random noise curves that span the observing runs O1 to O4, and well beyond.

    Each is given at its own parameters, with chirp masses that are even in their logarithm.

    Args:
        waveforms: The waveforms, on the cube of the masses and spins.
        band: The band that the bins divide.
        psd: A curve to vary, in place of the family around Advanced LIGO's.
    """

    on_host = False

    def __init__(self, waveforms: BinnedWaveforms, band: Band, psd: Psd | None) -> None:
        self._waveforms = waveforms
        self._widths = np.diff(bin_edges(band))
        self._psd = None if psd is None else evaluate_psd(psd, waveforms.frequencies)
        prior = waveforms.cube.prior
        chirp_mass = Marginal.from_density(np.reciprocal, *prior.bounds("chirp_mass"), "LogUniform")
        self._prior = Prior(**prior.to_json() | {"chirp_mass": chirp_mass})

    def simulate(self, seed: Tensor, count: int) -> tuple[Tensor, dict[str, Tensor]]:
        parameter_seed, noise_seed, snr_seed = split_seed(seed, 3)
        truths = complete(draw_parameters(self._prior, parameter_seed, count))
        x = tf.cast(tf.transpose(self._waveforms.cube.encode(truths)), tf.float32)
        log_weights = tf.cast(self._log_weights(seed, count), tf.float32)
        log_amplitude = self._waveforms.curves(x).log_amplitude.value
        unit_amplitude = tf.sqrt(tf.nn.softmax(2 * (log_amplitude + log_weights), 0))
        low, high = SNR_RANGE
        share_above = tf.random.stateless_uniform([count], snr_seed, (low / high) ** _SNR_POWER, 1)
        snr = low * share_above ** (-1 / _SNR_POWER)
        real, imaginary = tf.unstack(tf.random.stateless_normal([2, BINS, count], noise_seed))
        return pack(BinnedData(x, snr * unit_amplitude + real, imaginary, log_weights)), truths

    def _log_weights(self, seed: Tensor, count: int) -> Tensor:
        """The log of sqrt(4 * bin width / PSD), shape (B, count)."""
        f = self._waveforms.frequencies[:, None]
        uniform_seed, normal_seed = split_seed(seed + np.array([0, 8 << 56]), 2)
        uniform = tf.random.stateless_uniform([5, count], uniform_seed, dtype=tf.float64)
        wall, knee, level, top, bottom = tf.unstack(uniform)
        if self._psd is None:
            psd = ground_psd(f, wall=12 + 28 * wall, knee=120 * 8**knee)
        else:
            psd = self._psd[:, None]
        # Slow ripples change the curve's shape, and independent bumps stand for spectral lines.
        orders = np.arange(1, 5)
        ripples = 0.2 * np.cos(np.pi * np.outer(np.linspace(0, 1, BINS), orders)) / orders**0.5
        mixing = np.c_[ripples, 0.12 * np.eye(BINS)]
        normal = tf.random.stateless_normal([mixing.shape[1], count], normal_seed, dtype=tf.float64)
        log_weights = tf.math.log(4 * self._widths[:, None] / psd) / 2 + mixing @ normal
        # The noise's amplitude is from 0.4 to 8 times the curve's.
        log_weights = log_weights - np.log(0.4) - level * np.log(20)
        # Downsampled data and short tables end early.
        empty = (f > f[-1] * 0.3 * 12**top) | (f < f[0] * 1.5 * 10**-bottom)
        return tf.where(empty, log_weights + _LOG_EMPTY, log_weights)
