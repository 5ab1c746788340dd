"""A matched-filter search of A and E with the dominant mode.

The prior is cut into strips of chirp mass. Each is searched in the band where its signals have most
of their SNR, on as few seconds as they spend there, with a bank that is made for that band.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, phasor, rows_of
from tfpercival.core.parallel import usable_cores
from tfpercival.lisa.data.stretch import Stretch
from tfpercival.lisa.physics import Physics
from tfpercival.lisa.settings import BAND
from tfpercival.waveforms.taylorf2 import SOLAR_MASS_SECONDS

# Fits of noise alone stay below this SNR, and so do the bank's templates at any time.
DETECTION_SNR = 8.5
_STRIP_RATIO = 1.5
# Templates are picked from this many draws from the cube.
_CANDIDATES = 40_000
# A strip's band leaves out these shares of its signals' power, below and above.
_LEFT_OUT = (0.1, 0.02)
# Templates lie in cells of this many radians, along this many directions in which phases differ.
_CELL = 1.3
_DIRECTIONS = 3
_MOST_TEMPLATES = 1500
_GRID = np.geomspace(BAND.low, BAND.high, 400)
_KNOTS = 24
# A template that fits may merge this many total masses from the signal, and this share of any time
# that remains after the data's end.
_SLACK_MASSES = 50
_SLACK_SHARE = 0.1
# No SNR is taken from less than this share of a template's power in the band.
_LEAST_HELD = 0.03
_PIECE = 2**18


class Trigger(NamedTuple):
    """A template's SNR, its merger's time in the event's frame, and its place (N,) in the cube."""

    snr: float
    time: float
    position: FloatArray


class _Strip(NamedTuple):
    """Templates (n, N), their band in Hz, and the most seconds that any lasts from its start."""

    positions: FloatArray
    values: Parameters
    low: float
    high: float
    longest: float


class Search:
    """The banks for a stretch of data, and for mergers within `window` seconds of time zero."""

    def __init__(self, physics: Physics, stretch: Stretch, window: float) -> None:
        self._physics = physics
        self._window = window
        random = np.random.default_rng(0)
        positions = random.random((_CANDIDATES, physics.cube.size))
        values = physics.values(positions)
        places = np.log(values["chirp_mass"] / values["chirp_mass"].min()) / np.log(_STRIP_RATIO)
        groups = [places.astype(int) == strip for strip in range(int(places.max()) + 1)]
        strips = [self._strip(positions[g], rows_of(values, g), stretch) for g in groups if g.any()]
        self._strips = [strip for strip in strips if strip is not None]

    def triggers(self, stretch: Stretch) -> list[list[Trigger]]:
        """Each strip's templates near time zero, loudest first. The lightest strip comes first."""
        weighted = _weighted(stretch)
        found = []
        for strip in self._strips:
            mass = strip.values["total_mass"].max() * SOLAR_MASS_SECONDS
            reach = self._window + _SLACK_MASSES * mass + _SLACK_SHARE * max(-stretch.end, 0)
            own = self._filtered(strip, stretch, weighted, (-reach, reach))
            found.append(sorted(own, key=lambda trigger: -trigger.snr))
        return found

    def loudest(self, stretch: Stretch, time: float) -> Trigger:
        """The best of the `triggers`, if the banks' time zero is this time of the stretch."""
        firsts = [strip[0] for strip in self.triggers(stretch.moved(time))]
        best = max(firsts, key=lambda trigger: trigger.snr)
        return best._replace(time=best.time + time)

    def loudest_between(self, stretch: Stretch, between: tuple[float, float], most: int) -> Trigger:
        """The best of at most this many templates in each strip, for mergers between two times."""
        weighted = _weighted(stretch)
        found = []
        for strip in self._strips:
            rows = slice(None, None, -(-len(strip.positions) // most))
            few = strip._replace(
                positions=strip.positions[rows], values=rows_of(strip.values, rows)
            )
            found += self._filtered(few, stretch, weighted, between)
        return max(found, key=lambda trigger: trigger.snr)

    def _strip(self, positions: FloatArray, values: Parameters, stretch: Stretch) -> _Strip | None:
        """`None` if the data hold nothing of such binaries."""
        amplitude, phase = self._polar(rows_of(values, slice(64)), _GRID, stretch)
        times = np.gradient(phase, _GRID, axis=-1) / (2 * np.pi)
        # Where the data end near the merger, what they hold depends on its time in the window.
        ends = stretch.end + self._window * np.array([-1, 0, 1])[:, None, None]
        is_held = (times > stretch.start) & (times < ends)
        power = abs(amplitude) ** 2 * _GRID * is_held
        power = np.mean(power / np.maximum(power.sum(-1, keepdims=True), 1e-300), (0, 1))
        if not power.any():
            return None
        levels = power.sum() * np.array([_LEFT_OUT[0], 1 - _LEFT_OUT[1]])
        first, last = np.searchsorted(np.cumsum(power), levels) + np.array([-1, 1])
        low, high = _GRID[np.clip([first, last], 0, len(_GRID) - 1)]
        knots = np.geomspace(low, high, _KNOTS)
        _, phases = self._physics.roman.polar(values, knots[None])
        rows = _lattice(phases[:, 0], knots, np.interp(knots, _GRID, power) + 1e-6 * power.max())
        longest = -np.min(np.diff(phases[:, 0, :2]) / (2 * np.pi * np.diff(knots[:2])))
        return _Strip(positions[rows], rows_of(values, rows), low, high, 1.3 * max(longest, 0))

    def _polar(
        self, values: Parameters, frequencies: FloatArray, stretch: Stretch
    ) -> tuple[ComplexArray, FloatArray]:
        """Templates (n, F) in A: their whitened size with A's own phase, and their phase."""
        amplitude, phase = self._physics.roman.polar(values, frequencies[None])
        gains = np.sqrt(stretch.filter.squared_gains(frequencies)[0])
        return amplitude[:, 0] * self._physics.overhead(frequencies[None]) * gains, phase[:, 0]

    def _filtered(
        self, strip: _Strip, stretch: Stretch, weighted: FloatArray, between: tuple[float, float]
    ) -> list[Trigger]:
        """Each template's best, for mergers between two times."""
        margin = 10 / strip.low
        first = stretch.sample_at(between[0] - strip.longest - margin)
        size = scipy.fft.next_fast_len(stretch.sample_at(between[1] + margin) - first, real=True)
        segment = np.pad(weighted[:, max(first, 0) : first + size], ((0, 0), (max(-first, 0), 0)))
        band = slice(*np.searchsorted(np.fft.rfftfreq(size, stretch.dt), [strip.low, strip.high]))
        frequencies = np.fft.rfftfreq(size, stretch.dt)[band]
        gains = np.sqrt(stretch.filter.squared_gains(frequencies)[:2])
        data = scipy.fft.rfft(segment, size)[:, band] / gains * np.sqrt(2 / size)
        length = scipy.fft.next_fast_len(2 * len(frequencies))
        times = stretch.time_of(first) + np.arange(length) * size * stretch.dt / length
        wanted = slice(*np.searchsorted(times, between))
        # A template's power is not placed in time to better than a cycle or so.
        ends = stretch.end - times[wanted] + 1 / strip.low
        found: list[Trigger] = []
        step = max(_PIECE // length, 1)
        for start in range(0, len(strip.positions), step):
            piece = slice(start, start + step)
            amplitude, phase = self._polar(rows_of(strip.values, piece), frequencies, stretch)
            products = data * (amplitude.conj() * phasor(phase))[:, None]
            overlaps = scipy.fft.ifft(products, length, norm="forward")[..., wanted]
            norms = _held(abs(amplitude) ** 2, phase, frequencies, ends)
            snrs = np.sqrt(np.sum(overlaps.real**2 + overlaps.imag**2, 1) / norms)
            best = times[wanted][snrs.argmax(-1)]
            found += map(Trigger, snrs.max(-1), best, strip.positions[piece])
        return found


def _weighted(stretch: Stretch) -> FloatArray:
    """A and E, weighted by the inverse of their noise."""
    whitened = stretch.whitened_data[:2]
    spectra = scipy.fft.rfft(whitened, workers=usable_cores()) * stretch.gains[:2].conj()
    series = scipy.fft.irfft(spectra, workers=usable_cores())
    return np.asarray(series[:, : stretch.runs[-1, 1]])


def _held(
    power: FloatArray, phase: FloatArray, frequencies: FloatArray, ends: FloatArray
) -> FloatArray:
    """The power (n, T) of templates in data that end at these times after their mergers."""
    tracks = np.maximum.accumulate(np.gradient(phase, frequencies, axis=-1) / (2 * np.pi), -1)
    running = np.cumsum(power, -1)
    held = [np.interp(ends, track, own) for track, own in zip(tracks, running, strict=True)]
    return np.asarray(np.maximum(held, _LEAST_HELD * running[:, -1:] + 1e-300))


def _lattice(phases: FloatArray, knots: FloatArray, power: FloatArray) -> np.ndarray:
    """The rows of one among phases (n, knots) in each cell, with time and phase left free."""
    roots = np.sqrt(power / power.sum())
    free, _ = np.linalg.qr(np.c_[roots, roots * knots])
    shapes = (phases - phases.mean(0)) * roots
    shapes -= shapes @ free @ free.T
    places = shapes @ np.linalg.svd(shapes, full_matrices=False).Vh[:_DIRECTIONS].T
    _, rows = np.unique(np.rint(places / _CELL), axis=0, return_index=True)
    return np.sort(rows)[:_MOST_TEMPLATES]
