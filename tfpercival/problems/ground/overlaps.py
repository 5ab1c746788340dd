"""Each detector's overlap with any waveform near a reference, at any arrival time.

A waveform times exp(+i reference phase) varies slowly with frequency, so its values at a few
hundred nodes fix it (heterodyning, or relative binning). The data are summed against each node
once.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.sparse

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import Band
from tfpercival.problems.ground.conditioning import Segment
from tfpercival.problems.ground.search import DETECTOR_WINDOW, aligned
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

_NODES = 256
RATE = 8192.0
# The heterodyned data matter only within this many seconds of the event.
_HALF_SPAN = 1.0
# Aligning a waveform with the reference moves it by less than the margin here.
_REACH = round((DETECTOR_WINDOW + 0.03) * RATE)
TIMES = np.arange(-_REACH, _REACH + 1) / RATE


class Overlaps:
    """The data of several detectors, summarised around the waveform with parameters `reference`.

    Attributes:
        series: The reference's complex overlap <d, h> at `TIMES`, shape (K, T).
        norms: Its <h, h> in each detector, at 1 Mpc.
    """

    def __init__(
        self, roman: ScaleFreeRoman, band: Band, segments: Sequence[Segment], reference: FloatArray
    ) -> None:
        self._roman, self._nodes = roman, np.geomspace(band.low, band.high, _NODES)
        frequencies = segments[0].frequencies
        amplitude, self._phase = roman.curves(reference[None], self._nodes)
        # Working in units of the reference's size keeps everything within float32.
        self._unit = amplitude.max()
        turn = np.exp(1j * roman.curves(reference[None], np.maximum(frequencies, band.low))[1][0])
        length, kept = 2 * len(frequencies) - 2, round(2 * _HALF_SPAN * frequencies[-1])
        fine, coarse = (
            _tents(frequencies, self._nodes),
            _tents(np.arange(kept) / (2 * _HALF_SPAN), self._nodes).toarray(),
        )
        sums, grams = [], []
        for segment in segments:
            around = np.fft.ifft(segment.strain * segment.weights * turn * self._unit, length)
            spectrum = np.fft.fft(around[np.r_[:kept, -kept:0]])[:kept] * length / (2 * kept)
            series = scipy.fft.ifft(
                (coarse * spectrum).astype(np.complex64),
                round(2 * _HALF_SPAN * RATE),
                norm="forward",
                workers=-1,
            )
            sums.append(series[:, np.arange(-_REACH, _REACH + 1)].T)
            gram = (fine * (segment.weights * self._unit**2)) @ fine.T
            grams.append(np.r_[gram.diagonal(), 2 * gram.diagonal(1)])
        self._sums, self._grams = np.ascontiguousarray(sums), np.transpose(grams)
        self._power = amplitude[0] ** 2 * self._grams[:_NODES].sum(-1)
        self._power /= self._power.sum()
        conjugates, norms, _ = self.templates(reference[None])
        self.series, self.norms = self._sums @ conjugates[0], norms[0]

    def templates(self, theta: FloatArray) -> tuple[ComplexArray, FloatArray, FloatArray]:
        """Conjugate waveforms at the nodes, their norms (n, K), and lags behind the reference.

        Each is advanced by its lag, so that all share the reference's best arrival times.
        """
        amplitude, phase = self._roman.curves(theta, self._nodes)
        phase, lag = aligned(phase - self._phase, self._power, self._nodes)
        amplitude, phase = (amplitude / self._unit).astype(np.float32), phase.astype(np.float32)
        products = np.c_[
            amplitude**2, amplitude[:, 1:] * amplitude[:, :-1] * np.cos(np.diff(phase))
        ]
        return amplitude * (np.cos(phase) + 1j * np.sin(phase)), products @ self._grams, lag

    def unit_templates(self, theta: FloatArray) -> ComplexArray:
        """The same waveforms, whitened and of unit norm."""
        templates = self.templates(theta)[0] * np.sqrt(self._grams[:_NODES].sum(-1))
        return templates / np.linalg.norm(templates, axis=-1, keepdims=True)

    def combined(self, responses: ComplexArray, times: FloatArray) -> ComplexArray:
        """Rows (m, nodes) that give <d, h> over all detectors, for responses and times (K, m)."""
        place = (times - TIMES[0]) * RATE
        cell = np.clip(place.astype(np.intp), 1, len(TIMES) - 3)
        t = (place - cell)[..., None]
        cubic = np.concatenate(
            [
                -t * (t - 1) * (t - 2) / 6,
                (t + 1) * (t - 1) * (t - 2) / 2,
                -(t + 1) * t * (t - 2) / 2,
                (t + 1) * t * (t - 1) / 6,
            ],
            -1,
        )
        weights = (responses.conj()[..., None] * cubic).astype(np.complex64).transpose(1, 0, 2)
        rows = (cell + len(TIMES) * np.arange(len(cell))[:, None]).T[..., None] + np.arange(-1, 3)
        count = len(weights)
        return (
            weights.reshape(count, 1, -1) @ self._sums.reshape(-1, _NODES)[rows.reshape(count, -1)]
        )[:, 0]


def _tents(frequencies: FloatArray, nodes: FloatArray) -> scipy.sparse.csr_array:
    """The weights (nodes, F) of linear interpolation between nodes, constant beyond them."""
    place = np.interp(frequencies, nodes, np.arange(len(nodes)))
    cell = np.minimum(place.astype(int), len(nodes) - 2)
    columns = np.tile(np.arange(len(frequencies)), 2)
    return scipy.sparse.csr_array(
        (np.r_[cell + 1 - place, place - cell], (np.r_[cell, cell + 1], columns)),
        (len(nodes), len(frequencies)),
    )
