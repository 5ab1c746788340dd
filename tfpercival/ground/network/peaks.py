"""The peak of the likelihood of `BinnedData`, with amplitude, phase and time maximised.

Let a be the whitened amplitude of unit norm, and let the data d have been divided by a reference
waveform of amplitude a0 and phase p0. For a nearby waveform, to first order in its phase,

    ln L = -snr^2 |[a, a0 (phase - p0)] - [Re d, -Im d] / snr|^2 / 2,

where the phase difference has had its best constant and time shift removed. That is the form that
Gauss-Newton steps need, with 2 B numbers to fit. All tensors keep the batch on their last axis.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.ground.network.binned import BINS, BinnedData, BinnedWaveforms, Curves
from tfpercival.networks.front_ends.gauss_newton import (
    Fit,
    Laplace,
    Linearisation,
    climb,
    distance_outside,
    next_conditional,
    step,
    unpack,
)
from tfpercival.networks.summary import BestPeak, Conditional

# The damping of each step in the climb. The data are referred to the new waveform after each group.
_DAMPINGS = ((30.0, 100.0, 1e4), (100.0, 1e4))


class Reference(NamedTuple):
    """The data as seen from one waveform.

    Attributes:
        log_weights: Each bin's log inverse noise amplitude, shape (B, n).
        amplitude, phase: a0 and p0, shape (B, n).
        target: [Re d, -Im d] / snr, shape (2 B, n).
        snr: Shape (n,).
    """

    log_weights: Tensor
    amplitude: Tensor
    phase: Tensor
    target: Tensor
    snr: Tensor


class Climb(NamedTuple):
    """Where a climb ended (N, n), the waveform and the data there, and the peak just beyond it."""

    end: Tensor
    curves: Curves
    reference: Reference
    peak: Laplace

    def best_peak(self) -> Tensor:
        tension = distance_outside(*self.peak)
        return BestPeak(self.reference.snr, tension, tf.transpose(self.end)).pack()


class EventPeakFinder:
    """Finds the peak of binned data, and is the `Approximation` around it."""

    def __init__(self, waveforms: BinnedWaveforms) -> None:
        self.waveforms = waveforms
        self._curves = waveforms.curves
        self.size = waveforms.cube.size
        self._frequencies = (waveforms.frequencies[:, None] / 100).astype(np.float32)

    def find(self, inputs: Tensor) -> Climb:
        """Climb from the template that inputs (n, N + 3 B) were divided by."""
        binned = self._named(inputs)
        data = tf.complex(binned.real, binned.imaginary)
        curves = self._curves(binned.position, with_slopes=False)
        data, reference = self._refer(data, curves.phase.value, curves, binned.log_weights)
        x = self._neutral_start(binned.position, reference)
        for dampings in _DAMPINGS:
            x = climb(functools.partial(self._linearise, reference=reference), x, dampings)
            curves = self._curves(x, with_slopes=False)
            data, reference = self._refer(data, reference.phase, curves, binned.log_weights)
        return self._ended_at(x, curves, reference)

    def at_template(self, inputs: Tensor) -> Climb:
        """The same without the climb, for inputs whose template is at the peak already."""
        binned = self._named(inputs)
        data = tf.complex(binned.real, binned.imaginary)
        curves = self._curves(binned.position, with_slopes=False)
        _, reference = self._refer(data, curves.phase.value, curves, binned.log_weights)
        return self._ended_at(binned.position, curves, reference)

    def unpack(self, peaks: Tensor) -> tuple[Laplace, Reference]:
        """The peak and the reference that were packed, in that order, into a matrix (n, G)."""
        peak = Laplace(x=(self.size,), covariance=(self.size, self.size))
        reference = Reference((BINS,), (BINS,), (BINS,), target=(2 * BINS,), snr=())
        x, covariance, *rest = unpack(peaks, [*peak, *reference])
        return Laplace(x, covariance), Reference(*rest)

    def conditional(
        self, peaks: Tensor, earlier: Sequence[Tensor], previous: Conditional | None
    ) -> Conditional:
        peak, reference = self.unpack(peaks)

        def refit(x: Tensor) -> Fit:
            x = tf.clip_by_value(x, 0.0, 1.0)
            return step(x, self._linearise(x, reference, held=len(earlier)))

        describe = functools.partial(self._describe, reference=reference)
        return next_conditional(peak, earlier, previous, refit, describe)

    def _describe(self, fit: Fit, scale: Tensor, reference: Reference) -> Tensor:
        """How far (1, n) the log likelihood of a fit lies below that of the reference."""
        at_reference = tf.concat([reference.amplitude, 0 * reference.amplitude], 0)
        excess = (fit.value - reference.target) ** 2 - (at_reference - reference.target) ** 2
        return reference.snr**2 * _over_bins(excess) / 2

    def _ended_at(self, x: Tensor, curves: Curves, reference: Reference) -> Climb:
        fit = step(x, self._linearise(x, reference))
        return Climb(x, curves, reference, Laplace(fit.x, fit.covariance))

    def _named(self, inputs: Tensor) -> BinnedData:
        shapes = BinnedData((self.size,), (BINS,), (BINS,), (BINS,))
        return BinnedData(*unpack(tf.cast(inputs, tf.float32), shapes))

    def _neutral_start(self, x: Tensor, reference: Reference) -> Tensor:
        """A start whose loosely measured coordinates are at their centres, with the rest refitted.

        Where the data leave a coordinate free, the climb then ends alike from any template.
        """
        loose = self.size - (2 if self.size > 2 else 1)
        for _ in range(2):
            x = tf.concat([0.5 + 0 * x[:loose], x[loose:]], 0)
            x = tf.clip_by_value(step(x, self._linearise(x, reference, loose)).x, 0.0, 1.0)
        return x

    def _linearise(self, x: Tensor, reference: Reference, held: int = 0) -> Linearisation:
        log_amplitude, phase = self._curves(x)
        amplitude, _ = unit_amplitude(log_amplitude.value + reference.log_weights)
        slopes = log_amplitude.slopes[:, held:]
        # The amplitude keeps its unit norm, so a change of its overall size is taken out.
        slopes = amplitude[:, None] * (slopes - _over_bins(amplitude[:, None] ** 2 * slopes))
        a0 = reference.amplitude
        offset = a0 * self._aligned(phase.value - reference.phase, a0)
        offset_slopes = a0[:, None] * self._aligned(phase.slopes[:, held:], a0)
        return Linearisation(
            value=tf.concat([amplitude, offset], 0),
            jacobian=tf.concat([slopes, offset_slopes], 0),
            target=reference.target,
            snr=reference.snr,
        )

    def _refer(
        self,
        data: Tensor,
        old_phase: Tensor,
        curves: Curves,
        log_weights: Tensor,
        window: Tensor = None,
    ) -> tuple[Tensor, Reference]:
        """Complex data (B, n) divided by another waveform, at its own best phase and time.

        Args:
            window: A factor (B, n) on the whitened signal and data, as the reference has them.
        """
        if window is not None:
            log_weights += tf.math.log(window)
        amplitude, _ = unit_amplitude(curves.log_amplitude.value + log_weights)
        delay = self._delay(amplitude)
        data = turned(data, self._aligned(curves.phase.value - old_phase, amplitude))
        matched = amplitude if window is None else amplitude * window
        for _ in range(2):
            overlap = _over_bins(tf.complex(matched, 0.0) * data)
            data = turned(data, -tf.math.angle(overlap))
            snr = tf.maximum(tf.abs(overlap), 1.0)
            data = turned(data, -delay * _over_bins(matched * delay * tf.math.imag(data)) / snr)
        target = tf.concat([tf.math.real(data), -tf.math.imag(data)], 0) / snr
        if window is not None:
            target *= tf.tile(window, [2, 1])
        return data, Reference(log_weights, amplitude, curves.phase.value, target, snr[0])

    def _delay(self, amplitude: Tensor) -> Tensor:
        """The phase of a time shift, with zero mean and unit variance under amplitude^2."""
        offset = self._frequencies - _over_bins(amplitude**2 * self._frequencies)
        return offset * tf.math.rsqrt(_over_bins((amplitude * offset) ** 2) + 1e-12)

    def _aligned(self, phase: Tensor, amplitude: Tensor) -> Tensor:
        """A phase (B, n) or (B, N, n), less its best constant and time shift."""
        power = amplitude**2
        delay = self._delay(amplitude)
        if len(phase.shape) == 3:
            power = power[:, None]
            delay = delay[:, None]
        phase -= _over_bins(power * phase)
        return phase - delay * _over_bins(power * delay * phase)


def unit_amplitude(log_amplitude: Tensor) -> tuple[Tensor, Tensor]:
    """An amplitude (B, n) scaled to unit norm, and its log norm (1, n)."""
    top = tf.reduce_max(log_amplitude, 0, keepdims=True)
    amplitude = tf.exp(log_amplitude - top)
    norm = tf.sqrt(_over_bins(amplitude**2))
    return amplitude / norm, top + tf.math.log(norm)


def _over_bins(values: Tensor) -> Tensor:
    return tf.reduce_sum(values, 0, keepdims=True)


def turned(data: Tensor, angle: Tensor) -> Tensor:
    return data * tf.complex(tf.cos(angle), tf.sin(angle))
