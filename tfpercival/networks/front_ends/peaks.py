"""The matched-filter front end.

A template bank, maximised over a constant phase, finds the envelope of the likelihood. Because the
phase is known, the envelope holds fringes, one for each whole turn of that constant. Each fringe is
placed in the prior by Gauss-Newton steps, and the best few are described to one shared network.
"""

from dataclasses import dataclass
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.front_ends.phase_map import (
    Peak,
    Ridge,
    edge_features,
    peak_features,
    rows,
    solve,
    total,
    triangle,
    widths,
)
from tfpercival.networks.layers import Constants, GatedResidual, squash
from tfpercival.networks.summary import Summary

# Templates whose phases differ by less than this, in radians, belong to one envelope.
_ENVELOPE_RADIUS = 1.5
# A fringe that no point of the prior comes this close to, in radians, does not exist.
_FRINGE_RADIUS = 2.0
_ABSENT = 60.0
# A descent starts this far inside the cube. At equal masses the phase is stationary in the mass
# ratio, and a step from there overshoots by far.
_INSET = 0.1
# The ridge bends, so long steps along it fall off it. Damping rises between these values, and the
# last steps move only across the ridge.
_DAMPING = (100.0, 1e4)
# Data in the wrong units are scaled down to this, so that they get a warning and not an overflow.
_LOUDEST = 1e4
# Noise can make a peak sharper than expected, and then a full step towards its top overshoots.
_CAUTION = 0.9


@dataclass(frozen=True)
class Search:
    """How far the front end looks.

    Attributes:
        envelopes: Separate maxima taken from the bank.
        turns: Fringes tried on each side of an envelope's nearest one.
        peaks: Fringes kept.
        steps: Gauss-Newton steps that place each fringe.
        readings: Times that the data are read at a kept fringe, each nearer its top.
    """

    envelopes: int
    turns: int
    peaks: int
    steps: int
    readings: int


class Finding(NamedTuple):
    """The P peaks of each of n signals.

    Attributes:
        peaks: Each packed `Peak`, shape (n P, G).
        log_evidence: Laplace estimates, shape (n, P).
        features: What the network reads, shape (n P, F).
        checks: The best peak's SNR, and how many sigma it lies from the prior, shape (n, 2).
    """

    peaks: Tensor
    log_evidence: Tensor
    features: Tensor
    checks: Tensor


class PeakFinder(keras.layers.Layer):
    """The fixed part of the front end.

    Args:
        ridge: The map from the cube to phase coordinates, then amplitude weights.
        arrays: The bank and ROMAN's nodes, as `build_peak_finder` makes them.
        snr: The prior's lowest and highest SNR.
    """

    def __init__(
        self, ridge: Ridge, arrays: Constants, snr: tuple[float, float], search: Search
    ) -> None:
        super().__init__()
        self.ridge, self.arrays, self.snr, self.search = ridge, arrays, snr, search
        self.built = True

    def _read(self, weights: Tensor, outputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The data's overlap with a template, its gradient in c, and minus its Hessian."""
        get, count = self.arrays.get, self.ridge.coordinates
        shapes = outputs.shape[0] - get("node_amplitude").shape[1]
        c = outputs[:shapes]
        cosine, sine = _cosine_and_sine(get("node_phase") @ tf.concat([tf.ones_like(c[:1]), c], 0))
        real, imaginary = tf.split(weights, 2, 0)
        # XLA would turn a product with a single row into a loop that does not vectorise.
        amplitude = tf.pad(get("node_amplitude"), [[0, 0], [shapes, 0]]) @ outputs
        even = get("node_products") @ (amplitude * (real * cosine - imaginary * sine))
        odd = get("node_products")[:count] @ (amplitude * (real * sine + imaginary * cosine))
        return even[0], -odd, tf.reshape(even, [count, count, -1])

    def _envelopes(self, data: Tensor) -> tuple[Tensor, Tensor]:
        """The best separate templates (E n,), and the constant phase that each should gain."""
        real, imaginary = tf.split(data, 2, -1)
        bank = tf.cast(self.arrays.get("bank"), tf.float32)
        in_phase, quadrature = data @ bank, tf.concat([-imaginary, real], -1) @ bank
        power = in_phase**2 + quadrature**2
        shapes = self.arrays.get("bank_outputs")[1 : self.ridge.coordinates]
        found, gains = [], []
        for _ in range(self.search.envelopes):
            found.append(best := _argmax(power, 1))
            gains.append(
                tf.atan2(*(tf.gather(z, best, batch_dims=1) for z in (quadrature, in_phase)))
            )
            offsets = tf.gather(shapes, best, axis=1)[..., None] - shapes[:, None]
            power = tf.where(total(offsets**2, 0) < _ENVELOPE_RADIUS**2, -1.0, power)
        return tf.concat(found, 0), tf.concat(gains, 0)

    def _strength(self, overlap: Tensor, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The step in c to the top; and there rho, the log likelihood and the overlap."""
        floor = tf.maximum(overlap, 1.0)
        top = overlap + total(gradient**2, 0) / (2 * tf.maximum(floor, 4.0))
        snr = tf.clip_by_value(top, max(self.snr[0], 0.5), max(self.snr[1], 0.5))
        step = tf.clip_by_value(gradient / floor, -1.0, 1.0)
        return step, tf.sqrt(snr * floor), snr * top - snr**2 / 2, top

    def fringes(self, data: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each candidate's place (N, F E n), log likelihood and distance from its target."""
        ridge, count, turns = self.ridge, self.ridge.coordinates, self.search.turns
        found, gain = self._envelopes(data)
        outputs = tf.gather(self.arrays.get("bank_outputs"), found, axis=1)
        outputs = tf.concat([outputs[:1] + gain, outputs[1:]], 0)
        # Tiling the weights, and not the data, would keep XLA from vectorising each reading.
        weights = self._node_weights(tf.tile(data, [self.search.envelopes, 1]))
        step = 0 * outputs[:count]
        for _ in range(2):  # The bank is coarse, so its best template is not yet at the top.
            outputs = tf.concat([outputs[:count] + _CAUTION * step, outputs[count:]], 0)
            step, rho, height, _ = self._strength(*self._read(weights, outputs)[:2])
        turn = (2 * np.pi * np.outer(np.eye(count)[0], np.arange(-turns, turns + 1))).astype(
            np.float32
        )
        target = tf.reshape((outputs[:count] + step)[:, None] + turn[..., None], [count, -1])
        rho, height = (tf.tile(value, [2 * turns + 1]) for value in (rho, height))
        x = tf.tile(tf.gather(self.arrays.get("bank_x"), found, axis=1), [1, 2 * turns + 1])
        dampings = tf.constant(np.geomspace(*_DAMPING, self.search.steps))
        _, x = tf.while_loop(
            lambda index, _: index < self.search.steps,
            lambda index, x: [index + 1, ridge.step(x, target, rho, 0, True, dampings[index]).x],
            [0, tf.clip_by_value(x, _INSET, 1 - _INSET)],
            maximum_iterations=self.search.steps,
        )
        fit = ridge.step(x, target, rho, 0, True, _DAMPING[1])
        # The final step may leave the cube, and must pay for what the cube's edge would cost.
        x = tf.clip_by_value(fit.x, 0.0, 1.0)
        c = fit.c + total(fit.jacobian * (x - fit.x), 1)
        distance = total((c - target) ** 2, 0)
        return x, height - rho**2 * distance / 2, tf.sqrt(distance)

    def _node_weights(self, data: Tensor) -> Tensor:
        """Weights (2 m, n) that give the data's overlap from a waveform's values at the nodes."""
        return tf.matmul(self.arrays.get("interpolant"), data, transpose_b=True)

    def find(self, data: Tensor) -> Finding:
        """Find and describe the peaks of coefficients (n, d)."""
        data = tf.clip_by_norm(tf.clip_by_value(data, -_LOUDEST, _LOUDEST), _LOUDEST, -1)
        data = tf.cast(data, tf.float32)
        ridge, count, kept = self.ridge, self.ridge.coordinates, self.search.peaks
        length = tf.shape(data)[0]
        x, score, distance = self.fringes(data)
        score = tf.reshape(score, [self.search.envelopes * (2 * self.search.turns + 1), -1])
        order = []
        for _ in range(kept):
            order.append(best := _argmax(score, 0))
            score = tf.where(tf.range(score.shape[0])[:, None] == best, -np.inf, score)
        chosen = tf.reshape(tf.stack(order, -1) * length + tf.range(length)[:, None], [-1])
        x, distance = tf.gather(x, chosen, axis=1), tf.gather(distance, chosen)
        weights = self._node_weights(tf.repeat(data, kept, axis=0))
        for _ in range(self.search.readings):
            outputs, jacobian = ridge.evaluate(x)
            centre, start = outputs[:count], x
            overlap, gradient, curvature = self._read(weights, outputs)
            step, rho, height, top = self._strength(overlap, gradient)
            free = solve(start, centre, jacobian, centre + step, rho, walls=False)
            if self.search.readings > 1:
                x = ridge.step(free.x, centre + step, rho, 0, True, _DAMPING[1]).x
                x = tf.clip_by_value(
                    ridge.step(x, centre + step, rho, 0, True, _DAMPING[1]).x, 0.0, 1.0
                )
        excess = curvature / tf.maximum(overlap, 1.0) - np.eye(count, dtype=np.float32)[..., None]
        peak = Peak(
            free.x, free.covariance, centre + step, centre, tf.clip_by_value(excess, -5.0, 5.0), rho
        )
        miss = rho * (free.c - peak.target)
        # Outside the cube, the peak's own top is out of reach: charge for the nearest edge.
        scale = widths(free.covariance)
        outside = tf.reduce_max(tf.nn.relu(tf.abs(free.x - 0.5) - 0.5) / scale, 0)
        tension = total(miss**2, 0) + outside**2
        evidence = height - tension / 2 + free.log_volume
        evidence -= _ABSENT * tf.cast(distance > _FRINGE_RADIUS, tf.float32)
        loudness = (overlap - sum(self.snr) / 2) / (1 + (self.snr[1] - self.snr[0]) / 4)
        own = [miss, rho * step, 2 * triangle(peak.excess, 0), rows(loudness), rows(8 / rho - 1)]
        features = [
            peak_features(free.x, start, free.covariance),
            squash(tf.concat(own, 0)),
            edge_features(free.x, free.covariance),
        ]
        evidence = tf.reshape(evidence, [-1, kept])
        checks = tf.reshape(tf.stack([top, tf.sqrt(tension)], -1), [-1, kept, 2])
        checks = tf.gather(checks, tf.argmax(evidence, -1), batch_dims=1)
        return Finding(peak.pack(), evidence, tf.transpose(tf.concat(features, 0)), checks)


class MatchedFilterFrontEnd(keras.layers.Layer):
    """A `PeakFinder`, and the network that reads each of its peaks."""

    def __init__(
        self, finder: PeakFinder, width: int, depth: int, random: np.random.Generator
    ) -> None:
        super().__init__()
        self.finder, self.body = finder, GatedResidual(width, depth, random)
        self.built = True

    def summarize(self, data: Tensor, training: bool) -> Summary:
        peaks, evidence, features, checks = map(tf.stop_gradient, self.finder.find(data))
        lead = tf.reshape(evidence - tf.reduce_max(evidence, -1, keepdims=True), [-1, 1])
        embedding = self.body(tf.concat([features, tf.tanh(lead / 8)], -1))
        embedding, peaks = (
            tf.reshape(v, [-1, evidence.shape[1], v.shape[-1]]) for v in (embedding, peaks)
        )
        return Summary(embedding, evidence, peaks, checks)


def _argmax(values: Tensor, axis: int) -> Tensor:
    """`tf.argmax` of a matrix, from two maxima, which XLA runs far faster on a CPU."""
    top = tf.reduce_max(values, axis, keepdims=True)
    # XLA may compute the values twice and round them differently, so equality is not enough.
    near = values >= top - 1e-5 * (1 + tf.abs(top))
    places = tf.expand_dims(tf.range(values.shape[axis], dtype=tf.float32), 1 - axis)
    return tf.cast(tf.reduce_max(tf.where(near, places, 0.0), axis), tf.int32)


def _cosine_and_sine(phase: Tensor) -> tuple[Tensor, Tensor]:
    """Good to 1e-5. Unlike the built-in functions, polynomials vectorise under XLA on a CPU."""
    half = np.pi * (phase / (2 * np.pi) - tf.floor(phase / (2 * np.pi) + 0.5))
    square = half * half
    sine = half * (
        1 + square * (-1 / 6 + square * (1 / 120 + square * (-1 / 5040 + square / 371000)))
    )
    cosine = 1 + square * (-1 / 2 + square * (1 / 24 + square * (-1 / 720 + square / 41400)))
    return cosine * cosine - sine * sine, 2 * sine * cosine
