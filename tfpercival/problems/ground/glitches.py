"""Removing short, loud bursts of instrumental noise from a detector's data."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.warnings import Code, Message
from tfpercival.instruments.spectra import whitened_series

# Seconds. A hole reaches this far from a loud sample, and holes this close are one glitch.
_HALF_WIDTH = 0.06
_SAME_GLITCH = 0.5
# The fill is a dense linear solve, which limits the holes to this many samples in all.
_MOST_SAMPLES = 3000


class Glitch(NamedTuple):
    """Its seconds from the event, and its size in the whitened data."""

    time: float
    sigma: float


class Cleaned(NamedTuple):
    """A spectrum without these glitches, and the mask of the samples that were filled in.

    It is complete unless there were more glitches than can be removed.
    """

    spectrum: ComplexArray
    glitches: list[Glitch]
    hole: np.ndarray
    is_complete: bool


def remove_glitches(
    spectrum: ComplexArray, weights: FloatArray, times: FloatArray, limits: FloatArray
) -> Cleaned:
    """Inpaint wherever the whitened series passes its limit (Zackay et al., arXiv:1908.05644).

    With C the noise's covariance, the fill u solves (C^-1)[hole, hole] u = (C^-1 data)[hole]. Then
    the noise-weighted data vanish in the hole. Unlike a gate, this leaves no ringing at lines.

    Args:
        times: The time of each sample of the whitened series.
        limits: The threshold at each sample; infinite where nothing may be removed.
    """
    glitches: list[Glitch] = []
    hole = np.zeros(len(times), bool)
    cleaned = spectrum
    scaled = weights / weights.max()
    kernel = np.fft.irfft(scaled)
    weighted = np.fft.irfft(spectrum * scaled)
    while True:
        white = abs(whitened_series(cleaned, weights))
        excess = np.where(hole, 0, white / limits)
        peak = excess.argmax()
        wider = hole | ((abs(times - times[peak]) < _HALF_WIDTH) & np.isfinite(limits))
        if excess[peak] <= 1 or wider.sum() > _MOST_SAMPLES:
            return Cleaned(cleaned, glitches, hole, is_complete=bool(excess[peak] <= 1))
        if all(abs(times[peak] - glitch.time) > _SAME_GLITCH for glitch in glitches):
            glitches.append(Glitch(float(times[peak]), float(white[peak])))
        hole = wider
        inside = np.flatnonzero(hole)
        # The band's edges make the matrix singular, and a small diagonal term settles that.
        matrix = kernel[abs(inside[:, None] - inside)] + 1e-10 * kernel[0] * np.eye(len(inside))
        fill = np.zeros(len(times))
        fill[inside] = scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix), weighted[inside])
        cleaned = spectrum - np.fft.rfft(fill)


def glitch_warnings(name: str, cleaned: Cleaned) -> list[Message]:
    messages = [_notice(name, glitch) for glitch in cleaned.glitches]
    text = (
        f"{name} has more glitches than can be removed, so the posterior may be biased. Leave this "
        "detector out, or use glitch-subtracted data."
    )
    return messages if cleaned.is_complete else [*messages, Message(Code.NOISE_MISMATCH, text)]


def _notice(name: str, glitch: Glitch) -> Message:
    side = "before" if glitch.time < 0 else "after"
    return Message(
        Code.GLITCH_REMOVED,
        f"A glitch of {glitch.sigma:.0f} sigma, {abs(glitch.time):.2f} s {side} the event, was "
        f"removed from {name}. Nothing need be done unless another warning follows.",
    )
