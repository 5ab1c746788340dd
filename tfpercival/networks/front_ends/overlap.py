"""The data's overlap with a template, to second order in the template's phase coordinates.

A template is a(f) exp(-i phase(f)), and phase(f) = mean(f) + sum_k c_k e_k(f). Its values at m
interpolation nodes fix it. So with weights w that are linear in the data,

    overlap        =  sum over nodes of a Re(w exp(i phase))
    d overlap/dc_k = -sum over nodes of a Im(w exp(i phase)) e_k
    curvature_kl   =  sum over nodes of a Re(w exp(i phase)) e_k e_l

All tensors keep the batch on their last axis.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.networks.front_ends.gauss_newton import sum_over
from tfpercival.networks.layers import Constants
from tfpercival.waveforms.roman.network import phase_product

# A peak of lower overlap is noise. Its top is extrapolated as if it were this sharp.
_LEAST_CURVATURE = 4.0
_LEAST_SNR = 0.5


class Overlap(NamedTuple):
    """The three sums above, with shapes (n,), (K, n) and (K, K, n)."""

    value: Tensor
    gradient: Tensor
    curvature: Tensor


class Top(NamedTuple):
    """The top of the peak on which a template lies.

    Attributes:
        shift: The step in phase coordinates that leads there, shape (K, n).
        overlap: The matched-filter SNR there, shape (n,).
        snr: The root of the log likelihood's curvature in each phase coordinate, shape (n,).
        log_likelihood: At the best SNR that the prior allows, shape (n,).
    """

    shift: Tensor
    overlap: Tensor
    snr: Tensor
    log_likelihood: Tensor


def measure_overlap(arrays: Constants, weights: Tensor, outputs: Tensor, count: int) -> Overlap:
    """The overlap with the templates at `outputs` of a `PhaseMap`, in `count` coordinates.

    Args:
        weights: The real and then the imaginary parts of w, shape (2 m, n).
    """
    phases = outputs.shape[0] - arrays.get("node_amplitude").shape[1]
    c = outputs[:phases]
    phase = phase_product(arrays.get("node_phase"), tf.concat([tf.ones_like(c[:1]), c], 0))
    cosine, sine = _cosine_and_sine(phase)
    # XLA would turn a product with a single row into a loop that does not vectorise.
    amplitude = tf.pad(arrays.get("node_amplitude"), [[0, 0], [phases, 0]]) @ outputs
    real, imaginary = tf.split(weights, 2, 0)
    # Row k K + l holds e_k e_l. Since e_0 is 1, the first K rows hold e_l.
    products = arrays.get("node_products")
    even = products @ (amplitude * (real * cosine - imaginary * sine))
    odd = products[:count] @ (amplitude * (real * sine + imaginary * cosine))
    return Overlap(even[0], -odd, tf.reshape(even, [count, count, -1]))


def extrapolate(overlap: Overlap, snr_range: tuple[float, float]) -> Top:
    """One Newton step. A signal's overlap falls as exp(-|shift|^2 / 2), so it is its curvature."""
    curvature = tf.maximum(overlap.value, 1.0)
    rise = sum_over(overlap.gradient**2, 0) / (2 * tf.maximum(curvature, _LEAST_CURVATURE))
    top = overlap.value + rise
    snr = tf.clip_by_value(top, *(max(bound, _LEAST_SNR) for bound in snr_range))
    return Top(
        shift=tf.clip_by_value(overlap.gradient / curvature, -1.0, 1.0),
        overlap=top,
        snr=tf.sqrt(snr * curvature),
        log_likelihood=snr * top - snr**2 / 2,
    )


def _cosine_and_sine(phase: Tensor) -> tuple[Tensor, Tensor]:
    """Good to 1e-5. Unlike the built-in functions, polynomials vectorise under XLA on a CPU.

    These are the Taylor series of half the wrapped angle, with their last terms tuned.
    """
    half = np.pi * (phase / (2 * np.pi) - tf.floor(phase / (2 * np.pi) + 0.5))
    square = half * half
    sine = half * (
        1 + square * (-1 / 6 + square * (1 / 120 + square * (-1 / 5040 + square / 371000)))
    )
    cosine = 1 + square * (-1 / 2 + square * (1 / 24 + square * (-1 / 720 + square / 41400)))
    return cosine * cosine - sine * sine, 2 * sine * cosine
