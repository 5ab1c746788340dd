"""The front end for LISA. It climbs the `Expansion` of the likelihood, and describes the peak."""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.lisa.network.expansion import Expansion
from tfpercival.networks.front_ends.gauss_newton import (
    Fit,
    Laplace,
    Linearisation,
    climb,
    distance_outside,
    edge_features,
    next_conditional,
    pack,
    peak_features,
    step,
    unpack,
)
from tfpercival.networks.layers import FrontEnd, GatedResidual
from tfpercival.networks.summary import BestPeak, Conditional, Summary

_DAMPINGS = (30.0, 30.0, 100.0, 100.0)
# A peak that is only noise has about this SNR. The head's uniform component stands for it.
_NOISE_SNR = 6


class QuadraticApproximation:
    """The `Approximation` of an `Expansion` on a cube of this size. The batch is the last axis."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._first, self._second = np.triu_indices(size)

    def conditional(
        self, peaks: Tensor, earlier: Sequence[Tensor], previous: Conditional | None
    ) -> Conditional:
        shapes = [(self.size,), (self.size, self.size), *Expansion.shapes(self.size), ()]
        x, covariance, *fields, least = unpack(peaks, shapes)
        expansion = Expansion(*fields)

        def refit(x: Tensor) -> Fit:
            x = tf.clip_by_value(x, 0.0, 1.0)
            return step(x, self.linearise(x, expansion, held=len(earlier)))

        def fall(fit: Fit, scale: Tensor) -> Tensor:
            return (tf.reduce_sum(fit.value**2, 0, keepdims=True) - least) / 2

        return next_conditional(Laplace(x, covariance), earlier, previous, refit, fall)

    def linearise(self, x: Tensor, expansion: Expansion, held: int = 0) -> Linearisation:
        u = tf.reduce_sum(expansion.to_units * (x - expansion.centre), 1)
        slopes = expansion.to_units[:, held:]
        first, second = (tf.gather(u, rows) for rows in (self._first, self._second))
        terms = tf.concat([u, first * second, tf.ones_like(u[:1])], 0)
        of_products = first[:, None] * tf.gather(slopes, self._second)
        of_products += second[:, None] * tf.gather(slopes, self._first)
        term_slopes = tf.concat([slopes, of_products], 0)
        value = tf.reduce_sum(expansion.triangle * terms, 1)
        jacobian = tf.reduce_sum(expansion.triangle[:, :-1, None] * term_slopes, 1)
        return Linearisation(value, jacobian, target=0 * value, snr=tf.ones_like(u[0]))


class SpaceFrontEnd(FrontEnd):
    """Its features come from the polynomial's own peak, wherever the expansion was made."""

    def __init__(self, size: int, width: int, random: np.random.Generator) -> None:
        super().__init__()
        self.approximation = QuadraticApproximation(size)
        self.body = GatedResidual(width, 2, random)

    def summarize(self, data: Tensor, training: bool) -> Summary:
        approximation = self.approximation
        shapes = Expansion.shapes(approximation.size)
        expansion = Expansion(*unpack(tf.cast(data, tf.float32), shapes))
        end = climb(lambda x: approximation.linearise(x, expansion), expansion.centre, _DAMPINGS)
        there = approximation.linearise(end, expansion)
        fit = step(end, there)
        features = [
            peak_features(fit.x, end, fit.covariance),
            edge_features(fit.x, fit.covariance),
            expansion.descriptors,
        ]
        peaks = [fit.x, fit.covariance, *expansion, tf.reduce_sum(there.value**2, 0)]
        snr = 100 * tf.exp(expansion.descriptors[0])
        tension = distance_outside(fit.x, fit.covariance)
        # The cap keeps the head's logits within float32's precision.
        log_evidence = tf.clip_by_value(snr**2 - _NOISE_SNR**2, 0.0, 200.0) / 2
        return Summary(
            embedding=self.body(tf.stop_gradient(pack(features)))[:, None],
            log_evidence=tf.stop_gradient(log_evidence)[:, None],
            peaks=tf.stop_gradient(pack(peaks))[:, None],
            statistics=BestPeak(snr, tension, tf.transpose(end)).pack(),
        )
