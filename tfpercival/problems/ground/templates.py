"""One waveform, fitted to each detector, and the few bins to which that reduces the data."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.sparse

from tfpercival.core.arrays import ComplexArray, FloatArray, parabola_top
from tfpercival.core.band import Band
from tfpercival.core.protocols import Parameters
from tfpercival.instruments.detectors import Detector
from tfpercival.instruments.responses import Arrivals
from tfpercival.instruments.spectra import Spectra
from tfpercival.priors.cube import UnitCube
from tfpercival.problems.ground.binned import BINS, BinnedData, bin_centres, bin_edges
from tfpercival.problems.ground.node_sums import (
    DETECTOR_WINDOW,
    OVERLAP_RATE,
    OVERLAP_TIMES,
    node_sums,
)
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

# A bin with less than this share of the loudest one's power says nothing of its own noise.
FAINT_BIN = 1e-4
# No bin's noise weight is less than this share of the largest, so that its logarithm is finite.
LEAST_WEIGHT = 1e-13


@dataclass(frozen=True, eq=False)
class Template:
    """One waveform at its best time, phase and amplitude in each of K detectors.

    Attributes:
        position: Its place in the cube.
        snrs: Its SNR in each detector, shape (K,).
        times: When it arrives in each detector, relative to the given time, shape (K,).
        gains: The complex factor on its waveform at 1 Mpc in each detector, shape (K,).
        strains: It, as each detector sees it, shape (K, F).
        inputs: The row of `BinnedData` that the network reads.
    """

    position: FloatArray
    snrs: FloatArray
    times: FloatArray
    gains: ComplexArray
    strains: ComplexArray
    inputs: FloatArray

    @property
    def snr(self) -> float:
        return float(np.linalg.norm(self.snrs))

    @property
    def arrivals(self) -> Arrivals:
        """Its gains and times, both of shape (K, 1)."""
        return Arrivals(self.gains[:, None], self.times[:, None])


class TemplateFitter:
    """Fits the waveforms of a cube's points, within `window` seconds of the given time."""

    def __init__(
        self, roman: ScaleFreeRoman, cube: UnitCube, band: Band, window: float = DETECTOR_WINDOW
    ) -> None:
        self._roman = roman
        self._cube = cube
        self._band = band
        self._window = window

    def waveform_at(self, position: FloatArray, frequencies: FloatArray) -> ComplexArray:
        """The strain (F,) at 1 Mpc of a point of the cube. It means nothing below the band."""
        return self._waveform_of(self._cube.values(position[None]), frequencies)

    def _waveform_of(self, source: Parameters, frequencies: FloatArray) -> ComplexArray:
        in_band = np.maximum(frequencies, self._band.low)
        return np.asarray(self._roman.modes(source, in_band).strain[0, 0])

    def template_at(
        self, position: FloatArray, spectra: Spectra, detectors: Sequence[Detector]
    ) -> Template:
        """Fit one waveform h to each detector, and sum the detectors coherently into bins.

        At its best time, detector k sees g_k h with the gain g_k = <d_k, h> / <h, h>_k. A bin's
        power is sum_k |g_k|^2 <h, h>_k and its data are sum_k conj(g_k) <d_k, h> / sqrt(power),
        with each inner product taken over that bin alone.
        """
        parameters = self._cube.values(position[None])
        waveform = self._waveform_of(parameters, spectra.frequencies)
        products = spectra.strain * spectra.weights * waveform.conj()
        powers = spectra.weights * abs(waveform) ** 2
        norms = powers.sum(-1)
        series, rate = _squared_snrs(products / np.sqrt(norms)[:, None], spectra, self._window)
        times = _arrival_times(series, rate, detectors)
        advances = np.exp(2j * np.pi * np.outer(times, spectra.frequencies))
        products *= advances
        gains = products.sum(-1) / norms
        squared_gains = abs(gains) ** 2
        in_bins = functools.partial(sum_in_bins, spectra.frequencies, self._band)
        power = in_bins(squared_gains @ powers)
        data = in_bins(gains.conj() @ products) / np.sqrt(np.maximum(power, 1e-30 * power.max()))
        weights = self._bin_weights(parameters, power, in_bins(squared_gains @ spectra.weights))
        log_weights = np.log(weights * norms.sum() / power.sum()) / 2
        inputs = np.concatenate(BinnedData(position, data.real, data.imag, log_weights))
        strains = gains[:, None] * waveform * advances.conj()
        return Template(position, np.sqrt(squared_gains * norms), times, gains, strains, inputs)

    def _bin_weights(
        self, parameters: Parameters, power: FloatArray, summed: FloatArray
    ) -> FloatArray:
        """Weights that turn the waveform's amplitude at each bin's centre into the bin's `power`.

        Where the waveform has died away that says nothing, and the `summed` weights stand in.
        """
        (amplitude,), _ = self._roman.amplitude_and_phase(parameters, bin_centres(self._band))
        is_loud = (power > FAINT_BIN * power.max()) & (amplitude > 0)
        weights = np.divide(power, amplitude**2, out=summed, where=is_loud)
        return np.maximum(weights, LEAST_WEIGHT * weights.max())


def sum_in_bins(frequencies: FloatArray, band: Band, values: np.ndarray) -> np.ndarray:
    """The sums (B,) of values (F,) over each of the network's bins."""
    starts = np.searchsorted(frequencies, bin_edges(band))
    sums = np.add.reduceat(np.r_[values, 0], starts)[:BINS]
    return np.where(np.diff(starts), sums, 0)


def _squared_snrs(
    products: ComplexArray, spectra: Spectra, window: float
) -> tuple[FloatArray, float]:
    """Those (K, T) within `window` of time zero, and their rate, from d conj(h) weights (K, F)."""
    if not spectra.is_even:
        whole_band = scipy.sparse.csr_array(np.ones((1, products.shape[1])))
        overlaps = node_sums(products, spectra.frequencies, whole_band)[..., 0]
        return abs(overlaps[:, abs(OVERLAP_TIMES) <= window]) ** 2, OVERLAP_RATE
    rate = 4 * spectra.nyquist
    reach = round(window * rate)
    length = 4 * (products.shape[1] - 1)
    overlaps = scipy.fft.ifft(products.astype(np.complex64), length, norm="forward")
    return abs(overlaps[:, np.arange(-reach, reach + 1)]) ** 2, rate


def _arrival_times(series: FloatArray, rate: float, detectors: Sequence[Detector]) -> FloatArray:
    """Each detector's best time (K,) near the coincident one, from squared SNRs around zero."""
    reach = series.shape[1] // 2
    first = coincident(list(series[:, None]), detectors, rate).argmax()
    samples = []
    for snrs, detector in zip(series, detectors, strict=True):
        near = abs(np.arange(len(snrs)) - first) <= _travel(detectors[0], detector, rate)
        top = int(np.clip(np.where(near, snrs, 0).argmax(), 1, len(snrs) - 2))
        samples.append(top - reach + parabola_top(*snrs[top - 1 : top + 2]))
    return np.array(samples, float) / rate


def _travel(first: Detector, second: Detector, rate: float) -> int:
    """The light travel time between two detectors, in samples and with a millisecond to spare."""
    if first == second:
        return 0
    return int(np.ceil((np.linalg.norm(first.position - second.position) + 1e-3) * rate))


def coincident(series: list[FloatArray], detectors: Sequence[Detector], rate: float) -> FloatArray:
    """For each time in the first detector, the most squared SNR that all can have, shape (n, T)."""
    widths = [1 + 2 * _travel(detectors[0], detector, rate) for detector in detectors]
    return np.sum(list(map(scipy.ndimage.maximum_filter1d, series, widths)), axis=0)
