"""Removing short, loud bursts of instrumental noise from a detector's data."""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.warnings import Code, Message
from tfpercival.instruments.spectra import whitened_series

# Seconds. A hole reaches this far from a loud sample, and holes this close are one glitch.
_HALF_WIDTH = 0.06
_SAME_GLITCH = 0.5
# Holes this many seconds apart hardly affect each other.
_INDEPENDENT = 4.0
# The fill is a dense linear solve, which limits nearer holes to this many samples in all. Data of
# minutes may lose this share.
MOST_SAMPLES = 3000
_MOST_SHARE = 0.02


class Glitch(NamedTuple):
    """Its seconds from the event, and its size in the whitened data."""

    time: float
    sigma: float


class Cleaned(NamedTuple):
    """A spectrum without these glitches, and the mask of the samples that were filled in.

    Attributes:
        remaining: The loudest that is left, if there were more than can be removed.
    """

    spectrum: ComplexArray
    glitches: list[Glitch]
    hole: np.ndarray
    remaining: Glitch | None


class Inpainter:
    """Fills holes in one detector's data (Zackay et al., arXiv:1908.05644).

    With C the noise's covariance, the fill u solves (C^-1)[hole, hole] u = (C^-1 data)[hole]. Then
    the noise-weighted data vanish in the hole. Unlike a gate, this leaves no ringing at lines.

    Args:
        times: The time of each sample of the whitened series.
    """

    def __init__(self, weights: FloatArray, times: FloatArray) -> None:
        self._weights = weights / weights.max()
        self._times = times
        self._factors: dict[bytes, Any] = {}

    def groups(self, hole: np.ndarray) -> list[np.ndarray]:
        """The hole's samples, in groups that lie so far apart that each is solved for alone."""
        inside = np.flatnonzero(hole)
        inside = inside[np.argsort(self._times[inside])]
        breaks = np.flatnonzero(np.diff(self._times[inside]) > _INDEPENDENT) + 1
        return np.split(inside, breaks) if inside.size else []

    def filled(self, spectrum: ComplexArray, hole: np.ndarray) -> ComplexArray:
        groups = self.groups(hole)
        # A second pass takes out what each group's fill has put into the others.
        for _ in range(min(len(groups), 2)):
            weighted = np.fft.irfft(spectrum * self._weights)
            fill = np.zeros(len(hole))
            for inside in groups:
                fill[inside] = scipy.linalg.cho_solve(self._factor(inside), weighted[inside])
            spectrum = spectrum - np.fft.rfft(fill)
        self._factors = {key: self._factors[key] for key in (each.tobytes() for each in groups)}
        return spectrum

    @functools.cached_property
    def _kernel(self) -> FloatArray:
        return np.fft.irfft(self._weights)

    def _factor(self, inside: np.ndarray) -> Any:
        key = inside.tobytes()
        if key not in self._factors:
            matrix = self._kernel[abs(inside[:, None] - inside)]
            # The band's edges make the matrix singular, and a small diagonal term settles that.
            matrix[np.diag_indices(len(inside))] *= 1 + 1e-10
            self._factors[key] = scipy.linalg.cho_factor(matrix, overwrite_a=True)
        return self._factors[key]


def remove_glitches(
    spectrum: ComplexArray,
    weights: FloatArray,
    times: FloatArray,
    limits: FloatArray,
    hole: np.ndarray,
) -> Cleaned:
    """Inpaint a `hole`, and widen it wherever the whitened series passes its limit.

    Args:
        times: The time of each sample of the whitened series.
        limits: The threshold at each sample; infinite where nothing may be removed.
    """
    inpainter = Inpainter(weights, times)
    glitches: list[Glitch] = []
    while True:
        cleaned = inpainter.filled(spectrum, hole)
        white = abs(whitened_series(cleaned, weights))
        excess = np.where(hole, 0, white / limits)
        peak = excess.argmax()
        if excess[peak] <= 1:
            return Cleaned(cleaned, glitches, hole, remaining=None)
        glitch = Glitch(float(times[peak]), float(white[peak]))
        wider = hole | ((abs(times - glitch.time) < _HALF_WIDTH) & np.isfinite(limits))
        sizes = [len(group) for group in inpainter.groups(wider)]
        if max(sizes) > MOST_SAMPLES or sum(sizes) > max(MOST_SAMPLES, _MOST_SHARE * len(times)):
            return Cleaned(cleaned, glitches, hole, remaining=glitch)
        if all(abs(glitch.time - other.time) > _SAME_GLITCH for other in glitches):
            glitches.append(glitch)
        hole = wider


def glitch_warnings(name: str, cleaned: Cleaned) -> list[Message]:
    messages = [removal_notice(name, glitch) for glitch in cleaned.glitches]
    text = (
        f"{name} has more glitches than can be removed, so the posterior may be biased. Leave this "
        "detector out, or use glitch-subtracted data."
    )
    return [*messages, Message(Code.NOISE_MISMATCH, text)] if cleaned.remaining else messages


def removal_notice(name: str, glitch: Glitch) -> Message:
    side = "before" if glitch.time < 0 else "after"
    return Message(
        Code.GLITCH_REMOVED,
        f"A glitch of {glitch.sigma:.0f} sigma, {abs(glitch.time):.2f} s {side} the event, was "
        f"removed from {name}. Nothing need be done unless another warning follows.",
    )
