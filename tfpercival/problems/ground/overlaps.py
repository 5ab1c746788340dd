"""Each detector's overlap with any waveform near a reference, at any arrival time.

A waveform times exp(+i reference phase) varies slowly with frequency, so its values g_j at a few
hundred nodes fix it (heterodyning, or relative binning). With T_j the tent that interpolates around
node j, the data are summed against each node once:

    <d, h>(t) = sum_j conj(g_j) sums_j(t),   sums_j(t) = <d exp(i reference phase), T_j>(t)
    <h, h>    = sum_jk g_j conj(g_k) <T_j, T_k>,   in which only neighbouring tents meet
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from tfpercival.core.arrays import ComplexArray, FloatArray, parabola_top
from tfpercival.core.band import Band
from tfpercival.core.protocols import Parameters, Waveform
from tfpercival.instruments.responses import Arrivals
from tfpercival.instruments.spectra import Spectra, linear_tents
from tfpercival.problems.ground.node_sums import OVERLAP_TIMES, neighbouring_times, node_sums
from tfpercival.problems.ground.search import without_delay
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

NODES = 256
# A waveform's best time is sought at these shifts, in units of the width of the SNR's peak. One
# that would fit best further out keeps the last shift, and few samples of the pool suit it.
_SHIFTS = np.linspace(-1.5, 1.5, 31)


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

    Args:
        arrivals: The reference's best gain and time in each detector, both of shape (K, 1).

    Attributes:
        series: The reference's complex overlap <d, h> at `OVERLAP_TIMES`, shape (K, T).
        norms: Its <h, h> in each detector, at 1 Mpc.
    """

    def __init__(
        self,
        roman: ScaleFreeRoman,
        band: Band,
        spectra: Spectra,
        reference: Parameters,
        arrivals: Arrivals,
        nodes: int = NODES,
    ) -> None:
        self.roman = roman
        self._nodes = np.geomspace(band.low, band.high, nodes)
        (amplitude,), self._phase = roman.amplitude_and_phase(reference, self._nodes)
        # Working in units of the reference's size keeps everything within float32.
        self._unit = amplitude.max()
        _, phase = roman.amplitude_and_phase(reference, np.maximum(spectra.frequencies, band.low))
        heterodyned = spectra.strain * spectra.weights * np.exp(1j * phase) * self._unit
        tents = linear_tents(spectra.frequencies, self._nodes)
        self._sums = node_sums(heterodyned, spectra.frequencies, tents)
        grams = [(tents * (weights * self._unit**2)) @ tents.T for weights in spectra.weights]
        self._grams = np.transpose([np.r_[gram.diagonal(), 2 * gram.diagonal(1)] for gram in grams])
        self._node_weights = sum(gram.diagonal() for gram in grams)
        self._power = amplitude**2 * self._node_weights
        self._power /= self._power.sum()
        bandwidth = np.sqrt(np.cov(self._nodes, aweights=self._power, ddof=0))
        self._shifts = _SHIFTS / (2 * np.pi * bandwidth)
        gains = arrivals.factors / np.linalg.norm(arrivals.factors)
        shifted = Arrivals(np.tile(gains, len(_SHIFTS)), arrivals.times + self._shifts)
        # The data (nodes, shifts), summed over the detectors at each shift from the best times.
        self._by_shift = self.combined(shifted).T
        own = self.templates(reference)
        self.series = self._sums @ own.conjugates[0]
        self.norms = own.norms[0]

    def templates(self, parameters: Parameters) -> Heterodyned:
        """ROMAN's waveforms.

        Each is first advanced by the lag at which its phase is nearest the reference's. Noise then
        makes it fit the data best at some further `shift`, which for a waveform with very different
        tides is many times the time's error. No sample of the pool would suit it, so it is delayed
        by that shift too: its phase gains 2 pi f shift, and its lag becomes lag - shift.
        """
        amplitude, phase, lag = self._in_phase(parameters)
        overlaps = abs(self._conjugates(amplitude, phase) @ self._by_shift)
        top = 1 + overlaps[:, 1:-1].argmax(-1)
        around = np.take_along_axis(overlaps, top[:, None] + np.arange(-1, 2), -1)
        shift = self._shifts[top] + (self._shifts[1] - self._shifts[0]) * parabola_top(*around.T)
        phase += 2 * np.pi * shift[:, None] * self._nodes
        return self._heterodyned(amplitude, phase, lag - shift)

    def _in_phase(self, parameters: Parameters) -> tuple[FloatArray, FloatArray, FloatArray]:
        """ROMAN's amplitude, its phase less the reference's, and the lag that makes that least."""
        amplitude, phase = self.roman.amplitude_and_phase(parameters, self._nodes)
        return amplitude, *without_delay(phase - self._phase, self._power, self._nodes)

    def templates_of(self, waveform: Waveform, parameters: Parameters) -> Heterodyned:
        """Another waveform that is close to ROMAN's, each advanced to where ROMAN's is."""
        _, roman_phase = self.roman.amplitude_and_phase(parameters, self._nodes)
        lag = self.templates(parameters).lag
        strain = waveform.modes(parameters, self._nodes).strain.sum(1)
        excess = np.unwrap(-np.angle(strain) - roman_phase)
        power = abs(strain / self._unit) ** 2 * self._node_weights
        offsets = self._nodes - (power @ self._nodes / power.sum(-1))[:, None]
        lag += np.sum(power * offsets * excess, -1) / (2 * np.pi * np.sum(power * offsets**2, -1))
        phase = -np.angle(strain) - self._phase - 2 * np.pi * lag[:, None] * self._nodes
        return self._heterodyned(abs(strain), phase % (2 * np.pi), lag)

    def _heterodyned(
        self, amplitude: FloatArray, phase: FloatArray, lag: FloatArray
    ) -> Heterodyned:
        """The norms are [|g_j|^2, Re g_j conj(g_j+1)] times [<T_j, T_j>, 2 <T_j, T_j+1>]."""
        g = self._conjugates(amplitude, phase)
        neighbours = (g[:, 1:] * g[:, :-1].conj()).real
        return Heterodyned(g, np.c_[g.real**2 + g.imag**2, neighbours] @ self._grams, lag)

    def _conjugates(self, amplitude: FloatArray, phase: FloatArray) -> ComplexArray:
        phase = phase.astype(np.float32)
        phasors = np.cos(phase) + 1j * np.sin(phase)
        return np.asarray((amplitude / self._unit).astype(np.float32) * phasors)

    def unit_templates(self, parameters: Parameters) -> ComplexArray:
        """The same waveforms (n, nodes), whitened and of unit norm."""
        amplitude, phase, _ = self._in_phase(parameters)
        templates = self._conjugates(amplitude, phase) * np.sqrt(self._node_weights)
        return np.asarray(templates / np.linalg.norm(templates, axis=-1, keepdims=True))

    def combined(self, arrivals: Arrivals) -> ComplexArray:
        """Rows (m, nodes) whose product with `conjugates` is <d, h> summed over the detectors."""
        detectors, count = arrivals.times.shape
        rows, weights = neighbouring_times(arrivals.times)
        factors = (arrivals.factors.conj()[..., None] * weights).astype(np.complex64)
        rows += len(OVERLAP_TIMES) * np.arange(detectors)[:, None, None]
        entries = [each.transpose(1, 0, 2).ravel() for each in (factors, rows)]
        starts = np.arange(count + 1) * detectors * rows.shape[-1]
        table = self._sums.reshape(-1, len(self._nodes))
        # Many small dense products would each wake the threads of BLAS, and wait for them.
        return np.asarray(scipy.sparse.csr_array((*entries, starts), (count, len(table))) @ table)
