"""The search on a batch of simulated events, a thousand times as fast.

The network must train on what the search hands it. Data that were divided by the true waveform
would teach it that the truth lies near the template, and its posteriors would be too narrow. So
each simulated event takes the same steps as a real one: the bank's best templates, a fit to each
detector, and two climbs. Two things make that cheap. The data are held in a few fine bins, with the
true waveform's phase divided out, and only the templates and times near the truth are tried.

Arrays have the axes detectors (K), fine bins (F) or the network's bins (B), and events (n).
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.band import Band
from tfpercival.ground.network.binned import BINS, BinnedData, BinnedWaveforms
from tfpercival.ground.network.inspiral_peaks import InspiralPeakFinder
from tfpercival.ground.network.peaks import EventPeakFinder, turned
from tfpercival.ground.search.banks import phase_axes
from tfpercival.ground.search.templates import FAINT_BIN, LEAST_WEIGHT
from tfpercival.instruments.observatories import Observatories
from tfpercival.networks.front_ends.gauss_newton import pack

# Each of the network's bins is split into this many. It is odd, so that one lies at the centre.
_SPLIT = 3
_CENTRES = slice(_SPLIT // 2, None, _SPLIT)
_NEAREST_TEMPLATES = 24
# The arrival times that are tried, in seconds from the true one.
TIME_STEP = 1e-3
_TIMES = TIME_STEP * np.arange(-15, 16)
# This is added to log amplitudes, and taken from log noise weights, to stay within float32.
_LOG_UNIT = 46.0
# A signal is compared with this many templates, which lie around it in the bank's order.
_NEIGHBOURS = 160


class SimulatedData(NamedTuple):
    """Whitened data in the fine bins, with the true phase and arrival times divided out.

    Attributes:
        strain: Complex, with noise of unit variance in each part, shape (K, F, n). It is zero for a
            detector that is off.
        log_weights: The log of each bin's inverse noise amplitude, shape (K, F, n).
        true_phase, true_log_amplitude: Of the waveform at 1 Mpc, shape (F, n).
        signal: The strain without its noise, which is real, shape (K, F, n).
    """

    strain: Tensor
    log_weights: Tensor
    true_phase: Tensor
    true_log_amplitude: Tensor
    signal: Tensor


class SimulatedSearch:
    """Searches with the templates at the points `bank` (T, N) of the cube.

    Attributes:
        fine: The waveforms in the fine bins.
    """

    finder_class = EventPeakFinder

    def __init__(
        self, waveforms: BinnedWaveforms, band: Band, bank: FloatArray, climbers: int, climbs: int
    ) -> None:
        self._climbers = min(climbers, len(bank))
        self._climbs = climbs
        self.fine = BinnedWaveforms(waveforms.roman, waveforms.cube, band, _SPLIT * BINS)
        self._finder = self.finder_class(waveforms)
        self._bank = bank.astype(np.float32)
        self._bank_log_amplitudes, self._bank_phases = waveforms.tabulated(self._bank)
        self._frequencies = self.fine.frequencies[:, None].astype(np.float32)

    def inputs(self, data: SimulatedData) -> Tensor:
        """The rows (n, N + 3 B) of `BinnedData` that the network reads."""
        starts = self._best_templates(data)

        def climbed(position: Tensor) -> tuple[Tensor, Tensor]:
            climb = self._finder.find(self.binned_at(position, data))
            return tf.clip_by_value(climb.end, 0.0, 1.0), climb.reference.snr

        ends, snrs = tf.map_fn(climbed, starts, fn_output_signature=(tf.float32, tf.float32))
        is_loudest = tf.one_hot(tf.argmax(snrs, 0), starts.shape[0], axis=0)
        position = tf.reduce_sum(is_loudest[:, None] * ends, 0)
        for _ in range(self._climbs - 1):
            position, _ = climbed(position)
        return self.binned_at(position, data)

    def binned_at(self, position: Tensor, data: SimulatedData) -> Tensor:
        """The twin of `Search.template_at`, for templates at the points (N, n)."""
        log_amplitude, phase = self.fine.curves(position, with_slopes=False)
        amplitude = tf.exp(log_amplitude.value + _LOG_UNIT)
        weights = tf.exp(2 * (data.log_weights - _LOG_UNIT))
        powers = weights * amplitude**2
        norms = tf.reduce_sum(powers, 1, keepdims=True)
        true_power = tf.reduce_sum(data.signal**2, 0)
        offset = _shape_of(phase.value - data.true_phase, true_power, self._frequencies)
        products = turned(data.strain, offset) * tf.complex(tf.sqrt(powers), 0.0)
        times = best_time(squared_overlaps(products, _TIMES, self.fine.frequencies), _TIMES)
        products = turned(products, 2 * np.pi * self._frequencies * times)
        gains = tf.reduce_sum(products, 1, keepdims=True) / tf.complex(norms, 0.0)
        squared_gains = tf.abs(gains) ** 2
        power = _in_bins(squared_gains * powers)
        loudest = tf.reduce_max(power, 0)
        scale = tf.math.rsqrt(tf.maximum(power, 1e-30 * loudest))
        summed = _in_bins(tf.math.conj(gains) * products)
        bin_weights = tf.where(
            power > FAINT_BIN * loudest,
            power / amplitude[_CENTRES] ** 2,
            _in_bins(squared_gains * weights),
        )
        bin_weights = tf.maximum(bin_weights, LEAST_WEIGHT * tf.reduce_max(bin_weights, 0))
        bin_weights *= tf.reduce_sum(norms, 0) / tf.reduce_sum(power, 0)
        log_weights = tf.math.log(bin_weights) / 2 + _LOG_UNIT
        real = scale * tf.math.real(summed)
        return pack(BinnedData(position, real, scale * tf.math.imag(summed), log_weights))

    def _best_templates(self, data: SimulatedData) -> Tensor:
        """The points (climbers, N, n) of the bank that fit the detectors' coherent sum best."""
        true_phase = data.true_phase[_CENTRES]
        power = _in_bins(data.signal**2)
        summed = _in_bins(tf.complex(data.signal, 0.0) * data.strain)
        nearest = self._nearest_templates(true_phase, power)

        def of_nearest(table: FloatArray) -> Tensor:
            return tf.transpose(tf.gather(table, nearest), [1, 2, 0])

        # Each template's amplitude over the true one, which is bounded where the latter dies away.
        log_ratio = of_nearest(self._bank_log_amplitudes) - data.true_log_amplitude[_CENTRES]
        log_ratio -= _mean(log_ratio, power)
        ratio = tf.exp(tf.minimum(log_ratio, 10.0))
        offset = of_nearest(self._bank_phases) - true_phase
        offset = _shape_of(offset, power, self._frequencies[_CENTRES])
        overlaps = tf.reduce_sum(tf.complex(ratio, 0.0) * turned(summed, offset), 1)
        squared_snrs = tf.abs(overlaps) ** 2 / tf.reduce_sum(ratio**2 * power, 1)
        best = tf.math.top_k(tf.transpose(squared_snrs), self._climbers).indices
        positions = tf.gather(self._bank, tf.gather(nearest, best, batch_dims=1))
        return tf.transpose(positions, [1, 2, 0])

    def _nearest_templates(self, phase: Tensor, power: Tensor) -> Tensor:
        """Indices (n, M) of the templates whose phase is nearest, at the best phase and time.

        With the means < > taken under `power`, the difference p and a time shift u of unit size,
        the distance is <p^2> - <p>^2 - <p u>^2. Each term is a matrix product with the bank.
        """
        bank = self._bank_phases.astype(float)
        phase = tf.cast(phase, tf.float64)
        share = tf.cast(power, tf.float64)
        share /= tf.reduce_sum(share, 0)
        shift = self.fine.frequencies[_CENTRES, None]
        shift -= _mean(shift, share)
        shift /= tf.sqrt(_mean(shift**2, share))
        square = tf.matmul(bank**2, share) - 2 * tf.matmul(bank, share * phase)
        mean = tf.matmul(bank, share) - _mean(phase, share)
        along_shift = tf.matmul(bank, share * shift) - _mean(phase * shift, share)
        distance = square + _mean(phase**2, share) - mean**2 - along_shift**2
        closeness = -tf.transpose(tf.cast(distance, tf.float32))
        return tf.math.top_k(closeness, min(_NEAREST_TEMPLATES, len(bank))).indices


def squared_overlaps(products: Tensor, times: FloatArray, frequencies: FloatArray) -> Tensor:
    """|<d, h>|^2 (K, T, n) at these times, from data times conj(template), shape (K, F, n)."""
    angles = 2 * np.pi * np.outer(times, frequencies)
    cosine = np.cos(angles)
    sine = np.sin(angles)
    rotation = np.block([[cosine, -sine], [sine, cosine]]).astype(np.float32)
    parts = tf.concat([tf.math.real(products), tf.math.imag(products)], 1)
    real, imaginary = tf.split(tf.matmul(rotation, parts), 2, 1)
    return real**2 + imaginary**2


def best_time(series: Tensor, times: FloatArray, is_allowed: Tensor = True) -> Tensor:
    """The time (K, 1, n) of the top of each series (K, T, n), among those that are allowed."""
    candidates = tf.where(is_allowed, series, 0.0)[:, 1:-1]
    is_top = tf.one_hot(tf.argmax(candidates, 1), len(times) - 2, axis=1)

    def at_top(values: Tensor) -> Tensor:
        return tf.reduce_sum(is_top * values, 1, keepdims=True)

    # A parabola through three samples places the top between them.
    left, middle, right = map(at_top, (series[:, :-2], series[:, 1:-1], series[:, 2:]))
    offset = (right - left) / (2 * tf.maximum(2 * middle - left - right, 1e-9))
    return at_top(times[1:-1, None]) + TIME_STEP * tf.clip_by_value(offset, -1.0, 1.0)


def _in_bins(values: Tensor) -> Tensor:
    """Sums (B, n) of values (K, F, n) over the detectors and over each bin's fine bins."""
    return tf.reduce_sum(tf.reshape(tf.reduce_sum(values, 0), [BINS, _SPLIT, -1]), 1)


def _mean(values: Tensor, power: Tensor) -> Tensor:
    """The mean (..., 1, n) of values (..., F, n) under `power` (F, n)."""
    return tf.reduce_sum(power * values, -2, keepdims=True) / tf.reduce_sum(power, 0)


def delay_of(phase: Tensor, power: Tensor, frequencies: FloatArray) -> Tensor:
    """The slope (..., 1, n), in radians per Hz, that fits phases (..., F, n) under `power`."""
    offset = frequencies - _mean(frequencies, power)
    return _mean((phase - _mean(phase, power)) * offset, power) / _mean(offset**2, power)


def _shape_of(phase: Tensor, power: Tensor, frequencies: FloatArray) -> Tensor:
    """Phases (..., F, n) less the constant and the time shift that fit them best under `power`."""
    offset = frequencies - _mean(frequencies, power)
    return phase - _mean(phase, power) - offset * delay_of(phase, power, frequencies)


class SimulatedInspiralSearch(SimulatedSearch):
    """The bank is too large to compare with each signal, but it is ordered along its length."""

    finder_class = InspiralPeakFinder

    def __init__(
        self, waveforms: BinnedWaveforms, band: Band, bank: FloatArray, observatories: Observatories
    ) -> None:
        # The real search tries harder. That can only bring its template nearer to the peak.
        super().__init__(waveforms, band, bank, climbers=1, climbs=2)
        phases = self._bank_phases.astype(float)
        self._axis = phase_axes(phases, waveforms, observatories)[0]
        self._order = np.argsort(phases @ self._axis).astype(np.int32)
        self._places = (phases @ self._axis)[self._order]

    def _nearest_templates(self, phase: Tensor, power: Tensor) -> Tensor:
        count = min(_NEIGHBOURS, len(self._order))
        place = tf.linalg.matvec(tf.cast(phase, tf.float64), self._axis, transpose_a=True)
        first = tf.searchsorted(self._places, place) - count // 2
        first = tf.clip_by_value(first, 0, len(self._order) - count)
        neighbours = tf.gather(self._order, first[:, None] + tf.range(count))
        offsets = tf.transpose(tf.gather(self._bank_phases, neighbours), [1, 2, 0]) - phase
        offsets = _shape_of(offsets, power, self._frequencies[_CENTRES])
        closeness = -tf.transpose(tf.reduce_sum(power * offsets**2, 1))
        nearest = tf.math.top_k(closeness, min(_NEAREST_TEMPLATES, count)).indices
        return tf.gather(neighbours, nearest, batch_dims=1)
