"""Simulated long inspirals, whose data may start late or have a gap, and the search of them."""

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.band import Band
from tfpercival.problems.ground.binned import BinnedWaveforms
from tfpercival.problems.ground.inspiral.bank import phase_axes
from tfpercival.problems.ground.inspiral.peaks import InspiralPeakFinder
from tfpercival.problems.ground.search import THOROUGH
from tfpercival.problems.ground.simulated_search import (
    CENTRES,
    NEAREST_TEMPLATES,
    SimulatedSearch,
    shape_of,
)
from tfpercival.problems.ground.stream import LOG_EMPTY, EventStream
from tfpercival.training.streams import independent_seeds

# This share of events have data that start late, when the signal is at up to this many Hz.
_LATE_SHARE = 0.35
_LATEST = 80.0
# This share of detectors have a gap, in which the frequency rises by up to this factor. The gap
# starts below this many Hz.
_GAP_SHARE = 0.2
_WIDEST_GAP = 1.6
_HIGHEST_GAP = 300.0
# A signal is compared with this many templates, which lie around it in the bank's order.
_NEIGHBOURS = 160
# The real search tries harder. That can only bring its template nearer to the peak than these.
_EFFORT = THOROUGH._replace(climbers=1)


class InspiralStream(EventStream):
    """What the data lack of a chirp is a range of its frequencies."""

    def _log_weights(self, seed: Tensor, level_seed: Tensor, count: int) -> Tensor:
        log_weights = super()._log_weights(seed, level_seed, count)
        start_seed, gap_seed = independent_seeds(level_seed, 2)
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


class SimulatedInspiralSearch(SimulatedSearch):
    """The bank is too large to compare with each signal, but it is ordered along its length."""

    finder_class = InspiralPeakFinder

    def __init__(self, waveforms: BinnedWaveforms, band: Band, bank: FloatArray) -> None:
        super().__init__(waveforms, band, bank, _EFFORT)
        phases = self._bank_phases.astype(float)
        self._axis = phase_axes(phases, waveforms)[0]
        self._order = np.argsort(phases @ self._axis).astype(np.int32)
        self._places = (phases @ self._axis)[self._order]

    def _nearest_templates(self, phase: Tensor, power: Tensor) -> Tensor:
        count = min(_NEIGHBOURS, len(self._order))
        place = tf.linalg.matvec(tf.cast(phase, tf.float64), self._axis, transpose_a=True)
        first = tf.searchsorted(self._places, place) - count // 2
        first = tf.clip_by_value(first, 0, len(self._order) - count)
        neighbours = tf.gather(self._order, first[:, None] + tf.range(count))
        offsets = tf.transpose(tf.gather(self._bank_phases, neighbours), [1, 2, 0]) - phase
        offsets = shape_of(offsets, power, self._frequencies[CENTRES])
        closeness = -tf.transpose(tf.reduce_sum(power * offsets**2, 1))
        nearest = tf.math.top_k(closeness, min(NEAREST_TEMPLATES, count)).indices
        return tf.gather(neighbours, nearest, batch_dims=1)
