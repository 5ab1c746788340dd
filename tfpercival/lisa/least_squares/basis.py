"""Every signal near one chirp as a few hundred numbers, and their inner products in gapped data.

Each order's slow function is a cubic spline through J nodes (heterodyning, or relative binning).
An element of the basis is one B-spline times that order's carrier. It has a real and an imaginary
coefficient, which follow one another along every axis here.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.interpolate
import scipy.sparse

from tfpercival.core.arrays import ComplexArray, FloatArray, phasor
from tfpercival.core.parallel import usable_cores
from tfpercival.instruments.spectra import linear_tents
from tfpercival.lisa.chirps import ORDERS, Chirp, ramp
from tfpercival.lisa.data.stretch import HALVINGS, Stretch, Tail
from tfpercival.lisa.least_squares.nodes import nodes_between

# Where the data end early, the basis fades out between these many Fresnel widths beyond their end.
_FADE_OUT = (1.5, 5.0)
_LAST_FADE = 0.9
# An element is over within this many cycles of the times at which the chirp has its frequencies.
_CYCLES = 30
# Sums over frequency take steps of 1 / (this many times the signal's length + these seconds).
_STEPS_PER_LENGTH = 3
_LEAST_SECONDS = 6e4
# The spectrum of a tail is interpolated from a grid that is this many times finer than it needs.
_TAIL_OVERSAMPLING = 16


class _Extents(NamedTuple):
    """For each element, the first and the last time that it reaches, and its top frequency."""

    first: FloatArray
    last: FloatArray
    top: FloatArray


class Basis:
    """Attributes:
    nodes: Those of each order, shape (4, J).
    """

    def __init__(self, chirp: Chirp, stretch: Stretch, count: int) -> None:
        self._chirp = chirp
        self._stretch = stretch
        at_end = chirp.passing(stretch.end)
        left = max(chirp.time - stretch.end, 1.0)
        # Over one Fresnel width, the root of df/dt, a chirp's phase bends by about a radian.
        widths = np.sqrt(3 * at_end / (8 * left))
        high = np.minimum(chirp.high, at_end + _FADE_OUT[1] * widths)
        self._fading = np.minimum(_LAST_FADE * high, at_end + _FADE_OUT[0] * widths)
        self.nodes = nodes_between(chirp.low, high, chirp.values, ORDERS, count)
        self._splines = [scipy.interpolate.make_interp_spline(n, np.eye(count)) for n in self.nodes]
        self._extents = self._find_extents()

    def from_nodes(self) -> ComplexArray:
        """The matrices (4, J, J) that turn each order's strain at its nodes into coefficients."""
        phases = np.array(list(map(self._chirp.phase, ORDERS, self.nodes)))
        return np.array([spline.c for spline in self._splines]) * phasor(phases)[:, None]

    def overlaps(self, whitened: FloatArray) -> FloatArray:
        """Each element's inner product (K, 2 n) with a series that the stretch has whitened."""
        stretch = self._stretch
        spectra = scipy.fft.rfft(whitened, workers=usable_cores()) * stretch.gains.conj()
        parts = [rows.conj() @ spectra.T for rows in self._by_order(stretch.frequencies)]
        return _real(np.concatenate(parts).T) * 2 / stretch.size

    def gram(self) -> FloatArray:
        """The elements' inner products (K, 2 n, 2 n), once the stretch has whitened them."""
        stretch = self._stretch
        gram = self._without_gaps()
        holes = np.c_[np.r_[-np.inf, stretch.runs[:, 1]], np.r_[stretch.runs[:, 0], np.inf]]
        is_touched = np.any([self._reaching(*hole) for hole in holes], 0)
        below = 0.0
        for halvings in range(HALVINGS, -1, -1):
            size = stretch.size >> halvings
            # A product of two elements must not alias, unless the grid is the data's own.
            top = stretch.frequencies[size // 4] if halvings else np.inf
            members = is_touched & (self._extents.top > below) & (self._extents.top <= top)
            self._mask(gram, members, self._extents.top <= top, size)
            below = top
        for tail in stretch.tails:
            self._remove(gram, tail)
        return gram

    def _by_order(self, frequencies: FloatArray) -> Iterator[scipy.sparse.csr_array]:
        """Each order's elements (J, F) at rising frequencies."""
        for order, spline, fading in zip(ORDERS, self._splines, self._fading, strict=True):
            first, stop = np.searchsorted(frequencies, spline.t[[0, -1]])
            inside = frequencies[first:stop]
            shape = (len(spline.c), len(frequencies))
            if not len(inside):
                yield scipy.sparse.csr_array(shape, dtype=complex)
                continue
            design = scipy.interpolate.BSpline.design_matrix(inside, spline.t, 3)
            factor = self._chirp.carrier(order, inside) * ramp(inside, spline.t[-1], fading)
            starts = np.pad(design.indptr, (first, len(frequencies) - stop), "edge")
            entries = (design.data * np.repeat(factor, 4), design.indices, starts)
            yield scipy.sparse.csc_array(entries, shape).tocsr()

    def _at(self, frequencies: FloatArray) -> scipy.sparse.csr_array:
        return scipy.sparse.vstack(list(self._by_order(frequencies)), "csr")

    def _find_extents(self) -> _Extents:
        parts = []
        for order, spline in zip(ORDERS, self._splines, strict=True):
            supports = np.lib.stride_tricks.sliding_window_view(spline.t, 5)
            times = self._chirp.times(order, supports)
            margins = _CYCLES / supports[:, 0]
            memory = self._stretch.filter.taps.shape[1] * self._stretch.dt
            parts.append((times.min(1) - margins, times.max(1) + margins + memory, supports[:, -1]))
        return _Extents._make(np.concatenate(parts, 1))

    def _reaching(self, first: float, stop: float) -> np.ndarray:
        """Which elements reach the samples from `first` to `stop`."""
        is_begun = self._extents.first < self._stretch.time_of(stop)
        return np.asarray(is_begun & (self._extents.last > self._stretch.time_of(first)))

    def _without_gaps(self) -> FloatArray:
        """The Gram matrix of endless data. Near the merger, few frequencies are enough for it."""
        stretch = self._stretch
        knots = np.geomspace(self.nodes.min(), self.nodes.max(), 2000)
        lengths = self._chirp.time - self._chirp.times(ORDERS.max(), knots)
        # Both terms are smooth, so that the uneven steps still sum like the trapezoid rule.
        longest = 2 * stretch.size * stretch.dt
        wanted = _STEPS_PER_LENGTH * abs(lengths) + _LEAST_SECONDS
        rate = scipy.interpolate.CubicSpline(knots, wanted / np.hypot(1, wanted / longest))
        counts = rate.antiderivative()(knots)
        frequencies = scipy.interpolate.CubicSpline(counts, knots)(np.arange(0.5, counts[-1]))
        weights = 2 * stretch.dt * stretch.filter.squared_gains(frequencies) / rate(frequencies)
        rows = self._at(frequencies)
        grams = np.array([((rows.conj() * own) @ rows.T).toarray() for own in weights])
        return _real(np.stack([grams.swapaxes(1, 2), 1j * grams.swapaxes(1, 2)], 2)).reshape(
            len(grams), 2 * rows.shape[0], -1
        )

    def _mask(self, gram: FloatArray, members: np.ndarray, others: np.ndarray, size: int) -> None:
        """Redo the products of some elements with others, over the good samples alone.

        Their frequencies are low enough for a grid of this `size`.
        """
        if not members.any():
            return
        stretch = self._stretch
        band = slice(size // 2 + 1)
        mask = scipy.fft.irfft(self._mask_spectrum[band]) * size / stretch.size
        rows = self._at(stretch.frequencies[band])
        conjugates = rows[others].conj()
        gains = stretch.gains[:, band]
        is_other = np.repeat(others, 2)
        for element in np.flatnonzero(members):
            spectra = gains[:, None] * rows[[element]].toarray() * np.array([[1], [1j]])
            masked = scipy.fft.rfft(
                mask * scipy.fft.irfft(spectra, workers=usable_cores()), workers=usable_cores()
            )
            weighted = (masked * gains[:, None].conj()).reshape(2 * len(gains), -1)
            products = _real((conjugates @ weighted.T).T) * 2 / stretch.size
            products = products.reshape(len(gains), 2, -1)
            own = slice(2 * element, 2 * element + 2)
            gram[:, own, is_other] = products
            gram[:, is_other, own] = products.swapaxes(1, 2)

    @functools.cached_property
    def _mask_spectrum(self) -> ComplexArray:
        return np.asarray(scipy.fft.rfft(self._stretch.is_good.astype(float)))

    def _remove(self, gram: FloatArray, tail: Tail) -> None:
        """Take out what the elements have in common with a gap's ringing."""
        stretch = self._stretch
        length = tail.shapes[0].shape[1]
        reached = self._reaching(tail.first, tail.first + length)
        if not reached.any():
            return
        band = slice(np.searchsorted(stretch.frequencies, self._extents.top[reached].max()))
        frequencies = stretch.frequencies[band]
        size = scipy.fft.next_fast_len(_TAIL_OVERSAMPLING * length, real=True)
        coarse = np.fft.rfftfreq(size, stretch.dt)
        coarse = coarse[: np.searchsorted(coarse, frequencies[-1]) + 1]
        tents = linear_tents(frequencies, coarse).T
        rows = self._at(frequencies)[reached].conj()
        delay = phasor(-2 * np.pi * frequencies * tail.first * stretch.dt)
        block = np.ix_(*[np.repeat(reached, 2)] * 2)
        for own, gains, shapes in zip(gram, stretch.gains, tail.shapes, strict=True):
            spectra = scipy.fft.rfft(shapes, size)[:, : len(coarse)]
            summed = (rows * (delay * gains[band].conj())) @ tents
            overlaps = _real((summed @ spectra.T).T) * 2 / stretch.size
            own[block] -= overlaps.T @ overlaps


def _real(values: ComplexArray) -> FloatArray:
    """The last axis with each real part followed by its imaginary one."""
    return np.ascontiguousarray(values).view(float)
