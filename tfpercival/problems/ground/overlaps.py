"""Each detector's overlap with any waveform near a reference, at any arrival time.

A waveform times exp(+i reference phase) varies slowly with frequency, so its values g_j at a few
hundred nodes fix it (heterodyning, or relative binning). With T_j the tent that interpolates around
node j, the data are summed against each node once:

    <d, h>(t) = sum_j conj(g_j) sums_j(t),   sums_j(t) = <d exp(i reference phase), T_j>(t)
    <h, h>    = sum_jk g_j conj(g_k) <T_j, T_k>,   in which only neighbouring tents meet
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import Band
from tfpercival.core.protocols import Parameters, Waveform
from tfpercival.instruments.responses import Arrivals
from tfpercival.instruments.spectra import Spectra
from tfpercival.problems.ground.search import DETECTOR_WINDOW, without_delay
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

_NODES = 256
# The sums are tabulated at this many times a second.
OVERLAP_RATE = 8192.0
# The heterodyned data matter only within this many seconds of the event.
_HALF_SPAN = 1.0
# Aligning a waveform with the reference moves it by less than the margin here.
_REACH = round((DETECTOR_WINDOW + 0.03) * OVERLAP_RATE)
OVERLAP_TIMES = np.arange(-_REACH, _REACH + 1) / OVERLAP_RATE


class Heterodyned(NamedTuple):
    """Waveforms at 1 Mpc, each advanced so that all share the reference's best arrival times.

    Attributes:
        conjugates: conj(g), shape (n, nodes).
        norms: <h, h> in each detector, shape (n, K).
        lag: The seconds by which each was advanced, shape (n,).
    """

    conjugates: ComplexArray
    norms: FloatArray
    lag: FloatArray


class Overlaps:
    """The data of K detectors, summarised around the waveform of one source, the `reference`.

    Attributes:
        series: The reference's complex overlap <d, h> at `OVERLAP_TIMES`, shape (K, T).
        norms: Its <h, h> in each detector, at 1 Mpc.
    """

    def __init__(
        self, roman: ScaleFreeRoman, band: Band, spectra: Spectra, reference: Parameters
    ) -> None:
        self.roman = roman
        self._nodes = np.geomspace(band.low, band.high, _NODES)
        (amplitude,), self._phase = roman.amplitude_and_phase(reference, self._nodes)
        # Working in units of the reference's size keeps everything within float32.
        self._unit = amplitude.max()
        _, phase = roman.amplitude_and_phase(reference, np.maximum(spectra.frequencies, band.low))
        heterodyned = spectra.strain * spectra.weights * np.exp(1j * phase) * self._unit
        self._sums = _node_sums(heterodyned, spectra.nyquist, self._nodes)
        tents = _tents(spectra.frequencies, self._nodes)
        grams = [(tents * (weights * self._unit**2)) @ tents.T for weights in spectra.weights]
        self._grams = np.transpose([np.r_[gram.diagonal(), 2 * gram.diagonal(1)] for gram in grams])
        self._node_weights = sum(gram.diagonal() for gram in grams)
        self._power = amplitude**2 * self._node_weights
        self._power /= self._power.sum()
        own = self.templates(reference)
        self.series = self._sums @ own.conjugates[0]
        self.norms = own.norms[0]

    def templates(self, parameters: Parameters) -> Heterodyned:
        """ROMAN's waveforms."""
        amplitude, phase = self.roman.amplitude_and_phase(parameters, self._nodes)
        phase, lag = without_delay(phase - self._phase, self._power, self._nodes)
        return self._heterodyned(amplitude, phase, lag)

    def templates_of(self, waveform: Waveform, parameters: Parameters) -> Heterodyned:
        """Another waveform that is close to ROMAN's, advanced by the same times."""
        lag = self.templates(parameters).lag
        strain = waveform.modes(parameters, self._nodes).strain.sum(1)
        phase = -np.angle(strain) - self._phase - 2 * np.pi * lag[:, None] * self._nodes
        return self._heterodyned(abs(strain), phase % (2 * np.pi), lag)

    def _heterodyned(
        self, amplitude: FloatArray, phase: FloatArray, lag: FloatArray
    ) -> Heterodyned:
        """The norms are [|g_j|^2, Re g_j conj(g_j+1)] times [<T_j, T_j>, 2 <T_j, T_j+1>]."""
        amplitude = (amplitude / self._unit).astype(np.float32)
        phase = phase.astype(np.float32)
        neighbours = amplitude[:, 1:] * amplitude[:, :-1] * np.cos(np.diff(phase))
        norms = np.c_[amplitude**2, neighbours] @ self._grams
        return Heterodyned(amplitude * (np.cos(phase) + 1j * np.sin(phase)), norms, lag)

    def unit_templates(self, parameters: Parameters) -> ComplexArray:
        """The same waveforms (n, nodes), whitened and of unit norm."""
        templates = self.templates(parameters).conjugates * np.sqrt(self._node_weights)
        return np.asarray(templates / np.linalg.norm(templates, axis=-1, keepdims=True))

    def combined(self, arrivals: Arrivals) -> ComplexArray:
        """Rows (m, nodes) whose product with `conjugates` is <d, h> summed over the detectors."""
        detectors, count = arrivals.times.shape
        place = (arrivals.times - OVERLAP_TIMES[0]) * OVERLAP_RATE
        cell = np.clip(place.astype(np.intp), 1, len(OVERLAP_TIMES) - 3)
        weights = arrivals.factors.conj()[..., None] * _cubic_weights(place - cell)
        weights = weights.astype(np.complex64).transpose(1, 0, 2).reshape(count, 1, -1)
        # Each of the m sources needs four neighbouring times in each detector's table.
        firsts = cell + len(OVERLAP_TIMES) * np.arange(detectors)[:, None]
        rows = (firsts.T[..., None] + np.arange(-1, 3)).reshape(count, -1)
        return np.asarray(weights @ self._sums.reshape(-1, _NODES)[rows])[:, 0]


def _node_sums(heterodyned: ComplexArray, nyquist: float, nodes: FloatArray) -> ComplexArray:
    """sums_j(t), shape (K, T, nodes). Only a short span of time matters, so the grid is coarse."""
    length = 2 * heterodyned.shape[1] - 2
    kept = round(2 * _HALF_SPAN * nyquist)
    tents = _tents(np.arange(kept) / (2 * _HALF_SPAN), nodes).toarray()
    sums = []
    for channel in heterodyned:
        around_event = np.fft.ifft(channel, length)[np.r_[:kept, -kept:0]]
        spectrum = np.fft.fft(around_event)[:kept] * length / (2 * kept)
        terms = (tents * spectrum).astype(np.complex64)
        samples = round(2 * _HALF_SPAN * OVERLAP_RATE)
        series = scipy.fft.ifft(terms, samples, norm="forward", workers=-1)
        sums.append(series[:, np.arange(-_REACH, _REACH + 1)].T)
    return np.ascontiguousarray(sums)


def _cubic_weights(t: FloatArray) -> FloatArray:
    """Lagrange's weights (..., 4) of the samples at -1, 0, 1 and 2, for the place t."""
    before = -t * (t - 1) * (t - 2) / 6
    left = (t + 1) * (t - 1) * (t - 2) / 2
    right = -(t + 1) * t * (t - 2) / 2
    after = (t + 1) * t * (t - 1) / 6
    return np.stack([before, left, right, after], -1)


def _tents(frequencies: FloatArray, nodes: FloatArray) -> scipy.sparse.csr_array:
    """The weights (nodes, F) of linear interpolation between nodes, constant beyond them."""
    place = np.interp(frequencies, nodes, np.arange(len(nodes)))
    cell = np.minimum(place.astype(int), len(nodes) - 2)
    weights = np.r_[cell + 1 - place, place - cell]
    indices = (np.r_[cell, cell + 1], np.tile(np.arange(len(frequencies)), 2))
    return scipy.sparse.csr_array((weights, indices), (len(nodes), len(frequencies)))
