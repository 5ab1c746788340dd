"""The matched-filter front end for ground-based detectors.

Its input is an event that the search has reduced to one channel: the data divided by a nearby
waveform, at that waveform's best time and phase, and summed in broad bins beside each bin's noise
weight. The front end climbs to the peak under those weights, and the head then follows the ridge
under them too. So one network serves any noise curve and any set of detectors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.networks.front_ends.phase_map import (
    Solution,
    edge_features,
    follow,
    peak_features,
    rows,
    solve,
    widths,
)
from tfpercival.networks.layers import GatedResidual, squash
from tfpercival.networks.summary import Hint, Summary
from tfpercival.priors.cube import interpolate
from tfpercival.priors.marginals import Marginal
from tfpercival.problems.ground.binned import BINS, BinnedWaveforms, Curves

# The damping of each step in the climb; the data are read anew after each group.
_DAMPINGS = ((30.0, 100.0, 1e4), (100.0, 1e4))
_MOST_LOG_WEIGHT = 2.0


class EventPeak(NamedTuple):
    """A peak and its frame, with the batch on the last axis.

    Attributes:
        x, covariance: As for a `Peak`.
        log_weights: Each bin's log inverse noise amplitude, shape (B, n).
        amplitude, phase: The whitened waveform of unit norm at which the data were read.
        target: The amplitude, then the weighted phase offset, that fit the data best, shape (2 B,
            n).
        rho: The SNR, shape (1, n).
    """

    x: Tensor
    covariance: Tensor
    log_weights: Tensor
    amplitude: Tensor
    phase: Tensor
    target: Tensor
    rho: Tensor


class EventRidge:
    """The `Guide` along a ridge on which amplitude, phase and time are maximised."""

    def __init__(self, waveforms: BinnedWaveforms) -> None:
        self.waveforms, self.size = waveforms, waveforms.space.size
        self._frequencies = (waveforms.frequencies[:, None] / 100).astype(np.float32)

    def _time_direction(self, amplitude: Tensor) -> Tensor:
        """The phase of a time shift, with zero mean and unit variance under amplitude^2."""
        offset = self._frequencies - _total(amplitude**2 * self._frequencies)
        return offset * tf.math.rsqrt(_total((amplitude * offset) ** 2) + 1e-12)

    def _aligned(self, phase: Tensor, amplitude: Tensor) -> Tensor:
        """A phase (B, ..., n) less its best constant and time shift."""
        power, time = amplitude**2, self._time_direction(amplitude)
        if len(phase.shape) == 3:
            power, time = power[:, None], time[:, None]
        phase -= _total(power * phase)
        return phase - time * _total(power * time * phase)

    def _solve(
        self, x: Tensor, curves: Curves, peak: EventPeak, held: int, damping: float | None
    ) -> Solution:
        """A Gauss-Newton step. With `damping` it is also kept inside the cube."""
        own = unit_amplitude(curves.log_amplitude + peak.log_weights)[0]
        slopes = curves.log_amplitude_slopes[:, held:]
        slopes = own[:, None] * (slopes - _total(own[:, None] ** 2 * slopes))
        c = tf.concat(
            [own, peak.amplitude * self._aligned(curves.phase - peak.phase, peak.amplitude)], 0
        )
        turns = peak.amplitude[:, None] * self._aligned(
            curves.phase_slopes[:, held:], peak.amplitude
        )
        return solve(
            x,
            c,
            tf.concat([slopes, turns], 0),
            peak.target,
            peak.rho[0],
            damping is not None,
            damping or 0.0,
        )

    def _read(
        self, data: Tensor, previous: Tensor, curves: Curves, log_weights: Tensor
    ) -> tuple[Tensor, EventPeak]:
        """Refer complex data (B, n) from the phase `previous` to that of `curves`."""
        amplitude = unit_amplitude(curves.log_amplitude + log_weights)[0]
        time = self._time_direction(amplitude)
        data = _turned(data, self._aligned(curves.phase - previous, amplitude))
        for _ in range(2):
            overlap = _total(tf.complex(amplitude, 0.0) * data)
            data = _turned(data, -tf.math.angle(overlap))
            rho = tf.maximum(tf.abs(overlap), 1.0)
            data = _turned(data, -time * _total(amplitude * time * tf.math.imag(data)) / rho)
        target = tf.concat([tf.math.real(data), -tf.math.imag(data)], 0) / rho
        return data, EventPeak(None, None, log_weights, amplitude, curves.phase, target, rho)

    def climb(self, inputs: Tensor) -> tuple[EventPeak, Tensor, Curves]:
        """The peak of inputs (n, N + 3 B), where they were last read, and the curves there."""
        x, real, imaginary, log_weights = tf.split(
            tf.transpose(tf.cast(inputs, tf.float32)), [self.size, *[BINS] * 3]
        )
        curves, data = self.waveforms.curves(x), tf.complex(real, imaginary)
        data, peak = self._read(data, curves.phase, curves, log_weights)
        # Training starts from the truth, so anything remembered of the start would leak into the
        # network. The climb therefore begins where the loose coordinates are at their centres.
        loose = self.size - (2 if self.size > 2 else 1)
        for _ in range(2):
            x = tf.concat([0.5 + 0 * x[:loose], x[loose:]], 0)
            x = tf.clip_by_value(
                self._solve(x, self.waveforms.curves(x), peak, loose, None).x, 0.0, 1.0
            )
        curves = self.waveforms.curves(x)
        for dampings in _DAMPINGS:
            for damping in dampings:
                x = tf.clip_by_value(self._solve(x, curves, peak, 0, damping).x, -1e-5, 1 + 1e-5)
                curves = self.waveforms.curves(x)
            data, peak = self._read(data, peak.phase, curves, log_weights)
        fit = self._solve(x, curves, peak, 0, None)
        return peak._replace(x=fit.x, covariance=fit.covariance), x, curves

    def unpack(self, peaks: Tensor) -> EventPeak:
        fields = tf.split(
            tf.transpose(peaks), [self.size, self.size**2, BINS, BINS, BINS, 2 * BINS, 1]
        )
        return EventPeak(fields[0], tf.reshape(fields[1], [self.size, self.size, -1]), *fields[2:])

    def hint(self, peaks: Tensor, earlier: Sequence[Tensor], previous: Hint | None) -> Hint:
        peak, held = self.unpack(peaks), len(earlier)

        def step(x: Tensor) -> Solution:
            x = tf.clip_by_value(x, 0.0, 1.0)
            return self._solve(x, self.waveforms.curves(x), peak, held, None)

        def describe(fit: Solution, scale: Tensor) -> Tensor:
            at_peak = tf.concat([peak.amplitude, 0 * peak.amplitude], 0)
            return (
                peak.rho**2 * _total((fit.c - peak.target) ** 2 - (at_peak - peak.target) ** 2) / 2
            )

        return follow(peak.x, peak.covariance, earlier, previous, step, describe)


class EventFrontEnd(keras.layers.Layer):
    """An `EventRidge`, and the network that reads its peak.

    Args:
        ridge: Finds the peak.
        chirp_mass, distance: The priors that `log_example_weights` restores.
    """

    def __init__(
        self,
        ridge: EventRidge,
        chirp_mass: Marginal,
        distance: Marginal,
        width: int,
        random: np.random.Generator,
    ) -> None:
        super().__init__()
        self.ridge, self.waveforms, self.body = (
            ridge,
            ridge.waveforms,
            GatedResidual(width, 2, random),
        )
        centres = np.log(chirp_mass.nodes[1:] * chirp_mass.nodes[:-1]) / 2
        if chirp_mass.is_uniform:
            centres = np.log(chirp_mass.nodes)
        object.__setattr__(
            self, "_mass_table", (centres, np.maximum(chirp_mass.log_densities + centres, -50))
        )
        object.__setattr__(self, "_distance_table", _reach_table(distance))
        self.built = True

    def summarize(self, data: Tensor, training: bool) -> Summary:
        peak, start, curves = self.ridge.climb(data)
        scale, power = widths(peak.covariance), peak.amplitude**2
        log_reach = _log_reach(peak, curves)
        features = [
            peak_features(peak.x, start, peak.covariance),
            3 * tf.reduce_sum(tf.reshape(power, [10, BINS // 10, -1]), 1),
            squash(tf.concat([16 / peak.rho - 1, tf.math.log(peak.rho / 12), log_reach - 7.5], 0)),
            edge_features(peak.x, peak.covariance),
        ]
        features, peaks = (
            tf.stop_gradient(tf.transpose(tf.concat(v, 0)))
            for v in (features, list(map(rows, peak)))
        )
        outside = tf.reduce_max(tf.nn.relu(tf.abs(peak.x - 0.5) - 0.5) / scale, 0, keepdims=True)
        checks = tf.transpose(tf.concat([peak.rho, outside, start], 0))
        # The uniform component is for a peak that is only noise, whose SNR is about 5.
        evidence = tf.stop_gradient(tf.nn.relu(tf.transpose(peak.rho) ** 2 - 25) / 2)
        return Summary(self.body(features)[:, None], evidence, peaks[:, None], checks)

    def log_example_weights(self, summary: Summary, x: Tensor) -> Tensor:
        """Weights (n,) that turn the training population into the astrophysical one.

        Training draws chirp masses evenly in their logarithm, at an SNR that does not depend on
        them. The true prior has its own masses, and favours binaries that are heard from farther.
        Dividing by the same factor at the peak, a function of the data alone, leaves the posterior
        unchanged and the weights near one.
        """
        peak, space = self.ridge.unpack(summary.peaks[:, 0]), self.waveforms.space

        def log_factor(points: Tensor) -> Tensor:
            values = space.prior.with_fixed(space.decode(tf.cast(points, tf.float64)))
            reach = tf.cast(
                _log_reach(peak, self.waveforms.curves(tf.transpose(points)))[0], tf.float64
            )
            return interpolate(tf.math.log(values["chirp_mass"]), *self._mass_table) + interpolate(
                reach, *self._distance_table
            )

        ratio = log_factor(x) - log_factor(tf.clip_by_value(summary.checks[:, 2:], 0.0, 1.0))
        return tf.stop_gradient(tf.cast(tf.clip_by_value(ratio, -8, _MOST_LOG_WEIGHT), tf.float32))


def _log_reach(peak: EventPeak, curves: Curves) -> Tensor:
    """The log distance (1, n) at which this waveform, ideally placed, has the peak's SNR."""
    return unit_amplitude(curves.log_amplitude + peak.log_weights)[1] - tf.math.log(peak.rho)


def _reach_table(distance: Marginal) -> tuple[FloatArray, FloatArray]:
    """The log of the prior density, per unit log SNR, of sources with each log reach."""
    # The share of the ideal amplitude that a random sky position and orientation give.
    shares = np.linspace(0.0025, 0.9975, 200)
    reach = np.linspace(np.log(distance.bounds[0]), np.log(distance.bounds[1]) + 3, 100)
    distances = np.exp(reach)[:, None] * shares
    density = (distances * np.exp(distance.log_prob(distances))) @ (shares * (1 - shares) ** 3)
    return reach, np.log(np.maximum(density, 1e-9 * density.max()))


def unit_amplitude(log_amplitude: Tensor) -> tuple[Tensor, Tensor]:
    """An amplitude (B, n) scaled to unit norm, and its log norm (1, n)."""
    top = tf.reduce_max(log_amplitude, 0, keepdims=True)
    amplitude = tf.exp(log_amplitude - top)
    norm = tf.sqrt(_total(amplitude**2))
    return amplitude / norm, top + tf.math.log(norm)


def _total(values: Tensor) -> Tensor:
    return tf.reduce_sum(values, 0, keepdims=True)


def _turned(data: Tensor, angle: Tensor) -> Tensor:
    return data * tf.complex(tf.cos(angle), tf.sin(angle))
