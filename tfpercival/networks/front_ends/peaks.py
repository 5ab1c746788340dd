"""The matched-filter front end, which finds the likelihood's peaks and describes each.

When a signal's phase is known its likelihood has several peaks, because a waveform that runs one
whole cycle ahead of the signal still fits it fairly well. They are found in three steps.

1. A bank is filtered against the data, with each template's constant phase left free. The T best
   templates that differ from one another are kept.
2. Each gives C candidates, one for each whole number of cycles that may be added to that phase.
   Gauss-Newton steps find the point of the prior whose waveform is nearest to each candidate.
3. The overlap is measured again at the P best, which gives each a Laplace approximation.

Shapes: n signals have d coefficients each, the cube has N coordinates, and there are K phase
coordinates. Tensors keep their batch, such as the C T n candidates, on the last axis. The rows of a
template's `outputs` are its constant phase, its other K - 1 phase coordinates, and then the weights
that no fit moves: those of minor phase components and of the amplitude.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.front_ends import gauss_newton
from tfpercival.networks.front_ends.gauss_newton import (
    as_rows,
    distance_outside,
    edge_features,
    pack,
    peak_features,
    sum_over,
    upper_triangle,
)
from tfpercival.networks.front_ends.overlap import Overlap, Top, extrapolate, measure_overlap
from tfpercival.networks.front_ends.phase_map import Peak, PhaseMap
from tfpercival.networks.layers import BuiltLayer, Constants, FrontEnd, GatedResidual, squash
from tfpercival.networks.summary import BestPeak, Summary

# Templates whose phases differ by less than this, in radians, count as the same one.
_SAME_TEMPLATE = 1.5
# A candidate that no point of the prior comes this close to, in radians, loses this many nats.
_UNREACHABLE = 2.0
_PENALTY = 60.0
# A climb starts this far inside the cube. At equal masses the phase is stationary in the mass
# ratio, and a step from there overshoots by far.
_INSET = 0.1
# The posterior is a curved sheet, so long steps along it fall off it. Damping rises between these
# values, and the last steps move only across the sheet.
_FIRST_DAMPING = 100.0
_LAST_DAMPING = 1e4
# Data in the wrong units are scaled down to this, so that they get a warning and not an overflow.
LOUDEST = 1e4
# Noise can make a peak sharper than expected, and then a full step towards its top overshoots.
_CAUTION = 0.9
_MOST_EXCESS = 5.0


@dataclass(frozen=True)
class SearchEffort:
    """How far the front end looks.

    Attributes:
        templates: T, the separate templates taken from the bank.
        cycles: Whole cycles tried on each side of a template's best phase, so C = 2 cycles + 1.
        peaks: P, the candidates that are kept.
        steps: Gauss-Newton steps that place each candidate.
        measurements: Times that the overlap is measured at a kept peak, each nearer its top.
    """

    templates: int
    cycles: int
    peaks: int
    steps: int
    measurements: int

    @property
    def phases(self) -> int:
        """C."""
        return 2 * self.cycles + 1


class Candidates(NamedTuple):
    """Possible peaks: their places (N, C T n), log likelihoods, and misses in radians."""

    x: Tensor
    log_likelihood: Tensor
    miss: Tensor


class Peaks(NamedTuple):
    """The P peaks of each of n signals.

    Attributes:
        packed: Each `Peak`, shape (n P, G).
        log_evidence: Laplace estimates, shape (n, P).
        features: What the network reads, shape (n P, F).
        statistics: The packed `BestPeak`.
    """

    packed: Tensor
    log_evidence: Tensor
    features: Tensor
    statistics: Tensor


class _Measurement(NamedTuple):
    """The overlap at the points `start`, its top, and the point of the cube that fits that top."""

    start: Tensor
    centre: Tensor
    overlap: Overlap
    top: Top
    fit: gauss_newton.Fit


class PeakFinder(BuiltLayer):
    """The fixed part of the front end.

    Args:
        arrays: The bank and ROMAN's nodes, as `build_peak_finder` makes them.
        snr_range: The prior's lowest and highest SNR.
    """

    def __init__(
        self,
        phase_map: PhaseMap,
        arrays: Constants,
        snr_range: tuple[float, float],
        search: SearchEffort,
    ) -> None:
        super().__init__()
        self.phase_map = phase_map
        self.arrays = arrays
        self.snr_range = snr_range
        self.search = search

    def find(self, data: Tensor) -> Peaks:
        """Find and describe the peaks of coefficients (n, d)."""
        data = tf.clip_by_norm(tf.clip_by_value(data, -LOUDEST, LOUDEST), LOUDEST, -1)
        data = tf.cast(data, tf.float32)
        best = self._highest(self.candidates(data), tf.shape(data)[0])
        weights = self._node_weights(tf.repeat(data, self.search.peaks, axis=0))
        measured = self._measure(weights, best.x)
        for _ in range(self.search.measurements - 1):
            measured = self._measure(weights, self._nearer(measured))
        return self._describe(measured, best.miss)

    def candidates(self, data: Tensor) -> Candidates:
        """Steps 1 and 2: the point of the prior that is nearest to each possible peak.

        A template's top lies at the phase coordinates c. Its candidates aim at c with 2 pi j added
        to the constant phase, for each whole j up to `search.cycles` either way. A candidate that
        ends at x has ln L = ln L_top - snr^2 |c(x) - target|^2 / 2.
        """
        found, phase = self._best_templates(data)
        target, top = self._top_near(data, found, phase)
        count = self.phase_map.coordinates
        cycles = np.arange(-self.search.cycles, self.search.cycles + 1)
        added = (2 * np.pi * np.outer(np.eye(count)[0], cycles)).astype(np.float32)
        target = tf.reshape(target[:, None] + added[..., None], [count, -1])
        snr = tf.tile(top.snr, [len(cycles)])
        start = tf.tile(tf.gather(self.arrays.get("bank_x"), found, axis=1), [1, len(cycles)])
        linearise = functools.partial(self.phase_map.linearise, target=target, snr=snr)
        dampings = np.geomspace(_FIRST_DAMPING, _LAST_DAMPING, self.search.steps).tolist()
        x = gauss_newton.climb(linearise, tf.clip_by_value(start, _INSET, 1 - _INSET), dampings)
        fit = gauss_newton.step(x, linearise(x), _LAST_DAMPING)
        # The final step may leave the cube, and must pay for what the cube's edge would cost.
        x = tf.clip_by_value(fit.x, 0.0, 1.0)
        reached = fit.value + sum_over(fit.jacobian * (x - fit.x), 1)
        squared_miss = sum_over((reached - target) ** 2, 0)
        log_likelihood = tf.tile(top.log_likelihood, [len(cycles)]) - snr**2 * squared_miss / 2
        return Candidates(x, log_likelihood, tf.sqrt(squared_miss))

    def _node_weights(self, data: Tensor) -> Tensor:
        """The weights (2 m, n) from which `measure_overlap` sums, for coefficients (n, d)."""
        return tf.matmul(self.arrays.get("interpolant"), data, transpose_b=True)

    def _best_templates(self, data: Tensor) -> tuple[Tensor, Tensor]:
        """The indices (T n,) of the templates with the highest |<d, h>|, and each one's phase."""
        real, imaginary = tf.split(data, 2, -1)
        bank = tf.cast(self.arrays.get("bank"), tf.float32)
        in_phase = data @ bank
        quadrature = tf.concat([-imaginary, real], -1) @ bank
        power = in_phase**2 + quadrature**2
        shapes = self.arrays.get("bank_outputs")[1 : self.phase_map.coordinates]
        found = []
        phases = []
        for _ in range(self.search.templates):
            best = _argmax(power, 1)
            found.append(best)
            sine = tf.gather(quadrature, best, batch_dims=1)
            phases.append(tf.atan2(sine, tf.gather(in_phase, best, batch_dims=1)))
            offsets = tf.gather(shapes, best, axis=1)[..., None] - shapes[:, None]
            power = tf.where(sum_over(offsets**2, 0) < _SAME_TEMPLATE**2, -1.0, power)
        return tf.concat(found, 0), tf.concat(phases, 0)

    def _top_near(self, data: Tensor, found: Tensor, phase: Tensor) -> tuple[Tensor, Top]:
        """The phase coordinates (K, T n) that fit best near each template, ignoring the prior."""
        count = self.phase_map.coordinates
        outputs = tf.gather(self.arrays.get("bank_outputs"), found, axis=1)
        outputs = tf.concat([outputs[:1] + phase, outputs[1:]], 0)
        # Tiling the weights, and not the data, would keep XLA from vectorising each measurement.
        weights = self._node_weights(tf.tile(data, [self.search.templates, 1]))
        # The bank is coarse, so it takes two steps from its best template to the top.
        top = extrapolate(measure_overlap(self.arrays, weights, outputs, count), self.snr_range)
        outputs = tf.concat([outputs[:count] + _CAUTION * top.shift, outputs[count:]], 0)
        top = extrapolate(measure_overlap(self.arrays, weights, outputs, count), self.snr_range)
        return outputs[:count] + top.shift, top

    def _highest(self, candidates: Candidates, signals: Tensor) -> Candidates:
        """The P highest candidates of each signal, as a batch of n P."""
        count = self.search.templates * self.search.phases
        scores = tf.reshape(candidates.log_likelihood, [count, -1])
        order = []
        for _ in range(self.search.peaks):
            order.append(_argmax(scores, 0))
            scores = tf.where(tf.range(count)[:, None] == order[-1], -np.inf, scores)
        chosen = tf.reshape(tf.stack(order, -1) * signals + tf.range(signals)[:, None], [-1])
        return Candidates(*(tf.gather(v, chosen, axis=len(v.shape) - 1) for v in candidates))

    def _measure(self, weights: Tensor, x: Tensor) -> _Measurement:
        count = self.phase_map.coordinates
        outputs, jacobian = self.phase_map.evaluate(x)
        centre = outputs[:count]
        overlap = measure_overlap(self.arrays, weights, outputs, count)
        top = extrapolate(overlap, self.snr_range)
        fit = gauss_newton.step(
            x, gauss_newton.Linearisation(centre, jacobian, centre + top.shift, top.snr)
        )
        return _Measurement(x, centre, overlap, top, fit)

    def _nearer(self, measured: _Measurement) -> Tensor:
        """A point of the cube that lies nearer the top than the one that was measured."""
        target = measured.centre + measured.top.shift
        linearise = functools.partial(self.phase_map.linearise, target=target, snr=measured.top.snr)
        x = gauss_newton.climb(
            linearise, gauss_newton.within_walls(measured.fit.x), [_LAST_DAMPING] * 2
        )
        return tf.clip_by_value(x, 0.0, 1.0)

    def _describe(self, measured: _Measurement, miss: Tensor) -> Peaks:
        """Step 3. A peak's log evidence is ln L_top - tension^2 / 2 + ln sqrt(det covariance).

        Its tension is the distance from its top to the prior, in standard deviations. The best peak
        is reported without its position, which no warning of this front end needs.
        """
        _, centre, overlap, top, fit = measured
        identity = np.eye(self.phase_map.coordinates, dtype=np.float32)[..., None]
        excess = overlap.curvature / tf.maximum(overlap.value, 1.0) - identity
        excess = tf.clip_by_value(excess, -_MOST_EXCESS, _MOST_EXCESS)
        peak = Peak(fit.x, fit.covariance, centre + top.shift, centre, excess, top.snr)
        # The top is out of reach if no waveform has its phase, or if it lies outside the cube.
        residual = top.snr * (fit.value - peak.target)
        squared_tension = sum_over(residual**2, 0) + distance_outside(fit.x, fit.covariance) ** 2
        log_evidence = top.log_likelihood - squared_tension / 2 + fit.log_volume
        log_evidence -= _PENALTY * tf.cast(miss > _UNREACHABLE, tf.float32)
        log_evidence = tf.reshape(log_evidence, [-1, self.search.peaks])
        each = BestPeak(top.overlap, tf.sqrt(squared_tension), tf.transpose(fit.x[:0])).pack()
        each = tf.reshape(each, [-1, self.search.peaks, each.shape[-1]])
        best = tf.gather(each, tf.argmax(log_evidence, -1), batch_dims=1)
        return Peaks(pack(peak), log_evidence, self._features(measured, peak, residual), best)

    def _features(self, measured: _Measurement, peak: Peak, residual: Tensor) -> Tensor:
        """A peak's place, what noise has done to it, its loudness, and its distance from edges.

        The constants only bring each feature to order one at the paper's SNRs of 8 to 16.
        """
        low, high = self.snr_range
        loudness = (measured.overlap.value - (low + high) / 2) / (1 + (high - low) / 4)
        noise = [residual, peak.snr * measured.top.shift, 2 * upper_triangle(peak.excess, 0)]
        own = squash(tf.concat([*noise, as_rows(loudness), as_rows(8 / peak.snr - 1)], 0))
        place = peak_features(peak.x, measured.start, peak.covariance)
        return pack([place, own, edge_features(peak.x, peak.covariance)])


class MatchedFilterFrontEnd(FrontEnd):
    """A `PeakFinder`, and the one network that reads each of its peaks."""

    def __init__(self, finder: PeakFinder, width: int, random: np.random.Generator) -> None:
        super().__init__()
        self.finder = finder
        depth = 2 if finder.phase_map.size > 2 else 1
        self.body = GatedResidual(width, depth, random)

    def summarize(self, data: Tensor, training: bool) -> Summary:
        peaks = Peaks(*map(tf.stop_gradient, self.finder.find(data)))
        deficit = peaks.log_evidence - tf.reduce_max(peaks.log_evidence, -1, keepdims=True)
        relative_evidence = tf.tanh(tf.reshape(deficit, [-1, 1]) / 8)
        embedding = self.body(tf.concat([peaks.features, relative_evidence], -1))

        def by_signal(rows: Tensor) -> Tensor:
            return tf.reshape(rows, [-1, self.finder.search.peaks, rows.shape[-1]])

        return Summary(
            by_signal(embedding), peaks.log_evidence, by_signal(peaks.packed), peaks.statistics
        )


def _argmax(values: Tensor, axis: int) -> Tensor:
    """`tf.argmax` of a matrix, from two maxima, which XLA runs far faster on a CPU."""
    top = tf.reduce_max(values, axis, keepdims=True)
    # XLA may compute the values twice and round them differently, so equality is not enough.
    near = values >= top - 1e-5 * (1 + tf.abs(top))
    places = tf.expand_dims(tf.range(values.shape[axis], dtype=tf.float32), 1 - axis)
    return tf.cast(tf.reduce_max(tf.where(near, places, 0.0), axis), tf.int32)
