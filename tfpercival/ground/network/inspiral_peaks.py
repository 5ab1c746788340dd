"""The peak of a long inspiral's likelihood.

A template that matches the middle of the band may be whole cycles off at its ends. There the data
no longer say which way to move, yet they resist every move. So the climb starts with the middle
alone, and lets the ends in as it nears the peak.

Those ends also give the likelihood bumps that no Gaussian has, above all in the tides. So each
conditional of the head gets the likelihood itself, at a few values of its coordinate.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.ground.network.binned import BinnedWaveforms
from tfpercival.ground.network.peaks import Climb, EventPeakFinder, Reference, unit_amplitude
from tfpercival.networks.front_ends.gauss_newton import Fit, climb
from tfpercival.networks.summary import Conditional

# Each stage of the climb leaves out this share of the signal's power, at each end of the band.
_LEFT_OUT = (0.1, 0.04, 0.01, 0.002, 0.0)
# Each stage takes two Gauss-Newton steps: a bold one, and a damped one that mends any overshoot.
_DAMPINGS = (100.0, 1e4)
_LEAST_WINDOW = 1e-6
# The likelihood is taken at these many standard deviations from a conditional's mean.
_OFFSETS = np.linspace(-3, 3, 7, dtype=np.float32)[:, None, None]


class InspiralPeakFinder(EventPeakFinder):
    def __init__(self, waveforms: BinnedWaveforms) -> None:
        super().__init__(waveforms)
        # A SavedModel holds a traced function once, however often it is called. TensorFlow warns of
        # many traces of one Python function, so each gets a wrapper of its own.
        functions: list[Callable[..., Any]] = [waveforms.curves, *[super().conditional] * self.size]
        self._curves, *self._conditionals = (
            tf.function(functools.partial(function), autograph=False) for function in functions
        )

    def conditional(
        self, peaks: Tensor, earlier: Sequence[Tensor], previous: Conditional | None
    ) -> Conditional:
        return cast(Conditional, self._conditionals[len(earlier)](peaks, list(earlier), previous))

    def find(self, inputs: Tensor) -> Climb:
        """Climb in stages. With s of `_LEFT_OUT`, each scales the bins by

            window = 1 / sqrt(1 + (s / beyond)^4),

        where `beyond` is the share of the signal's power between a bin and the band's nearer end.
        """
        binned = self._named(inputs)
        curves = self._curves(binned.position, with_slopes=False)
        amplitude, _ = unit_amplitude(curves.log_amplitude.value + binned.log_weights)
        power = amplitude**2
        beyond = tf.minimum(tf.cumsum(power, 0), tf.cumsum(power, 0, reverse=True)) - power / 2
        shares = tf.constant(_LEFT_OUT)

        def stage(index: Tensor, x: Tensor, data: Tensor, phase: Tensor) -> list[Tensor]:
            window = tf.math.rsqrt(1 + (shares[index] / tf.maximum(beyond, 1e-9)) ** 4)
            here = self._curves(x, with_slopes=False)
            data, middle = self._refer(
                data, phase, here, binned.log_weights, window + _LEAST_WINDOW
            )
            x = climb(functools.partial(self._linearise, reference=middle), x, _DAMPINGS)
            return [index + 1, x, data, middle.phase]

        start = [binned.position, tf.complex(binned.real, binned.imaginary), curves.phase.value]
        count = len(_LEFT_OUT)
        shapes = [
            tf.TensorShape([]),
            *(tf.TensorShape([each.shape[0], None]) for each in start),
        ]
        _, x, data, phase = tf.while_loop(
            lambda index, *_: index < count, stage, [0, *start], shapes, maximum_iterations=count
        )
        curves = self._curves(x, with_slopes=False)
        _, reference = self._refer(data, phase, curves, binned.log_weights)
        return self._ended_at(x, curves, reference)

    def _describe(self, fit: Fit, scale: Tensor, reference: Reference) -> Tensor:
        """Also the log likelihood (7, n) along the best fits, without expanding in the phase.

        At each of `_OFFSETS` it is given as its fall from a perfect fit, SNR^2 (1 - overlap).
        """
        direction = tf.reduce_sum(fit.jacobian * fit.covariance[:, 0], 1) / scale
        amplitude, offset = tf.split(fit.value + _OFFSETS * direction, 2, 1)
        phase = offset / tf.maximum(reference.amplitude, 1e-8)
        real, imaginary = tf.split(reference.target, 2)
        overlap = tf.reduce_sum(amplitude * (real * tf.cos(phase) + imaginary * tf.sin(phase)), 1)
        overlap *= tf.math.rsqrt(tf.reduce_sum(amplitude**2, 1))
        falls = reference.snr**2 * (1 - overlap)
        return tf.concat([super()._describe(fit, scale, reference), falls], 0)
