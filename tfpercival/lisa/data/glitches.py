"""Finding glitches in LISA's whitened data, and cutting them out as gaps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from tfpercival.core.arrays import FloatArray
from tfpercival.lisa.data.stretch import Stretch

# Glitches are looked for in sums over these many samples.
_WIDTHS = (1, 4, 16, 64, 256)
# Gaussian noise in three channels passes this many deviations once in a few thousand years.
_LIMIT = 7.5
# The usual loudness is the median over this many seconds, and over at least this many sums.
_SURROUNDINGS = 20000.0
_FEWEST_SUMS = 65
_MOST_BLOCK = 64
# A waveform that is only roughly right may leave this share of itself, which is no glitch.
_LEFT_BY_TEMPLATE = 0.25
# A glitch rings in the whitened data for hours, so one pass takes only the loudest in that time.
_RINGING = 20000.0
# A hole holds the sums that exceed this share of the peak, as far as they touch it.
_HOLE_SHARE = 0.05
_MOST_PASSES = 16


class Glitch(NamedTuple):
    """Its time in the event's frame, its size in standard deviations, and its hole's samples."""

    time: float
    sigma: float
    hole: slice


class Cleaned(NamedTuple):
    """A stretch without its glitches, its whitened residual, and any glitches that remain."""

    stretch: Stretch
    residual: FloatArray
    removed: list[Glitch]
    remaining: list[Glitch]


def remove_glitches(
    stretch: Stretch, signal: FloatArray | None, spared: tuple[float, float] = (0.0, 0.0)
) -> Cleaned:
    """Args:
    signal: The best fit (K, N), if there is one yet.
    spared: Nothing is removed between these times.
    """
    left = stretch.samples if signal is None else stretch.samples - signal
    template = None if signal is None else stretch.whitened(signal)
    removed: list[Glitch] = []
    for _ in range(_MOST_PASSES):
        residual = stretch.whitened(left)
        found = find_glitches(stretch, residual, template)
        found = [glitch for glitch in found if not spared[0] < glitch.time < spared[1]]
        if not found:
            return Cleaned(stretch, residual, _merged(removed), [])
        removed += found
        stretch = stretch.without(holes_of(found, stretch.size))
    return Cleaned(stretch, stretch.whitened(left), _merged(removed), found)


def find_glitches(
    stretch: Stretch, residual: FloatArray, template: FloatArray | None = None
) -> list[Glitch]:
    """Those in a whitened residual that are the loudest for hours around."""
    span = slice(stretch.runs[-1, 1])
    found: list[Glitch] = []
    for width in _WIDTHS:
        sizes = _sizes(residual[:, span], width)
        limits = _LIMIT * _surroundings(sizes, width, stretch.dt, len(residual))
        if template is not None and np.any(sizes > limits):
            own = scipy.ndimage.maximum_filter1d(_sizes(template[:, span], width), _FEWEST_SUMS)
            limits += _LEFT_BY_TEMPLATE * own
        found += _peaks(sizes, sizes > limits, width, stretch)
    apart: list[Glitch] = []
    for glitch in sorted(found, key=lambda glitch: -glitch.sigma):
        if all(abs(glitch.time - other.time) > _RINGING for other in apart):
            apart.append(glitch)
    return apart


def holes_of(glitches: list[Glitch], size: int) -> np.ndarray:
    holes = np.zeros(size, bool)
    for glitch in glitches:
        holes[glitch.hole] = True
    return holes


def _step(width: int) -> int:
    """Sums of this width overlap by three quarters."""
    return max(width // 4, 1)


def _sizes(whitened: FloatArray, width: int) -> FloatArray:
    """The size of all channels' sums over a width, in standard deviations of one."""
    step = _step(width)
    count = whitened.shape[1] // step
    parts = whitened[:, : count * step].reshape(len(whitened), count, step).sum(-1)
    sums = scipy.ndimage.uniform_filter1d(parts, width // step, mode="constant") * (width // step)
    return np.asarray(np.sqrt(np.einsum("kn,kn->n", sums, sums) / width))


def _surroundings(sizes: FloatArray, width: int, dt: float, channels: int) -> FloatArray:
    """How many times louder than noise the data usually are around each sum, and at least 1."""
    sums = max(_SURROUNDINGS / (dt * _step(width)), _FEWEST_SUMS)
    block = int(min(sums / _FEWEST_SUMS, _MOST_BLOCK))
    blocks = np.resize(sizes, (-(-len(sizes) // block), block))
    loudness = np.sqrt(np.mean(blocks**2, 1) / channels)
    usual = scipy.ndimage.median_filter(loudness, int(sums / block))
    return np.asarray(np.repeat(np.maximum(usual, 1), block)[: len(sizes)])


def _peaks(
    sizes: FloatArray, is_loud: np.ndarray, width: int, stretch: Stretch
) -> Iterator[Glitch]:
    step = _step(width)
    reach = round(_RINGING / (stretch.dt * step))
    loud = np.where(is_loud, sizes, 0)
    while loud[peak := int(loud.argmax())]:
        near = slice(max(peak - reach, 0), peak + reach)
        labels, _ = scipy.ndimage.label(sizes[near] > max(_HOLE_SHARE * sizes[peak], _LIMIT / 2))
        own = near.start + np.flatnonzero(labels == labels[peak - near.start])
        margin = width // 2 + 4
        hole = slice(max(own[0] * step - margin, 0), (own[-1] + 1) * step + margin)
        yield Glitch(stretch.time_of(peak * step), float(sizes[peak]), hole)
        loud[near] = 0


def _merged(glitches: list[Glitch]) -> list[Glitch]:
    """One for each group whose holes lie within their own lengths of one another."""
    groups: list[Glitch] = []
    for glitch in sorted(glitches, key=lambda glitch: glitch.hole.start):
        last = groups[-1] if groups else None
        if last is None or glitch.hole.start > 2 * last.hole.stop - last.hole.start:
            groups.append(glitch)
        else:
            hole = slice(last.hole.start, max(last.hole.stop, glitch.hole.stop))
            groups[-1] = max(last, glitch, key=lambda each: each.sigma)._replace(hole=hole)
    return groups
