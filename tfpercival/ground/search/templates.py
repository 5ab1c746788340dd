"""What both searches share: one waveform fitted to each detector, and the climb to the peak."""

import abc
import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.sparse

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, parabola_top
from tfpercival.core.band import Band, LongBand
from tfpercival.ground.conditioning.inputs import Given
from tfpercival.ground.conditioning.missing import left_out, track_of
from tfpercival.ground.conditioning.segments import (
    Plan,
    conditioned,
    stack_segments,
    with_whole_data,
)
from tfpercival.ground.configurations import configuration_of
from tfpercival.ground.event import Event, Template
from tfpercival.ground.network.binned import BINS, BinnedData, bin_centres, bin_edges
from tfpercival.ground.node_sums import OVERLAP_RATE, OVERLAP_TIMES, node_sums
from tfpercival.instruments.detectors import Detector, DetectorNetwork
from tfpercival.instruments.observatories import Observatories
from tfpercival.instruments.spectra import Spectra
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.networks.summary import BestPeak
from tfpercival.priors.cube import UnitCube
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

# A louder signal is looked for this many seconds to each side.
WIDE_WINDOW = 0.75
# A bin with less than this share of the loudest one's power says nothing of its own noise.
FAINT_BIN = 1e-4
# No bin's noise weight is less than this share of the largest, so that its logarithm is finite.
LEAST_WEIGHT = 1e-13
# Templates whose squared SNRs differ by less than this fit equally well.
_LEVEL = 2.0
# The checks that filter a minute of data use only this many seconds of the template.
_CHECKED_SECONDS = 25.0


class Search(abc.ABC):
    """Finds an event with a model's bank, whose templates are points of a cube."""

    def __init__(self, network: TrainedNetwork, cube: UnitCube) -> None:
        self._network = network
        self._cube = cube
        self._bank = network.module.bank.numpy().astype(float)
        self._sites = Observatories.of_model(network.metadata).sites
        self._settings = configuration_of(network.metadata)
        self.roman: ScaleFreeRoman = network.roman
        self.band = LongBand(**network.metadata["observatories"]["band"])

    @abc.abstractmethod
    def find(self, given: Given, time: float, chirp_mass: float | None = None) -> Event:
        """Condition the data, search them, and climb to the peak.

        Args:
            chirp_mass: An estimate, which may only save time.
        """

    @abc.abstractmethod
    def plan(self, event: Event, given: Given, low: float, order: int) -> Plan | None:
        """That for data from `low` Hz with modes up to this order, if the event's will not do."""

    def reaching(self, event: Event, given: Given, low: float, order: int = 2) -> Event:
        """The event for a likelihood from `low` Hz with modes up to this order.

        Its template's strains may lie on another grid than its data.
        """
        time = event.instrument.time
        if plan := self.plan(event, given, low, order):
            segments = conditioned(given, time, plan)
            event = replace(event, segments=segments, spectra=stack_segments(segments))
            event = self.without_missing(event, low) if event.allows_for_missing else event
        return replace(event, spectra=with_whole_data(event.spectra, event.segments, given, time))

    def without_missing(self, event: Event, low: float) -> Event:
        """The event with spectra that allow for what its segments lack of the template."""
        signals = self._arriving(event.template, event.segments[0].frequencies, low)
        track = event.track or track_of(self.roman, event.source)
        segments, spectra = left_out(event.segments, signals, track)
        return replace(event, segments=segments, spectra=spectra)

    def strain_of(self, event: Event, frequencies: FloatArray) -> ComplexArray:
        """The template's at 1 Mpc, as the checks use it. It means nothing below the band."""
        (strain,) = self.roman.face_on(event.source, np.maximum(frequencies, self.band.low))
        is_checked = event.track is None or event.track(frequencies) > -_CHECKED_SECONDS
        return np.asarray(strain * is_checked)

    def climbed(
        self, starts: FloatArray, spectra: Spectra, detectors: Sequence[Detector]
    ) -> Template:
        """The template at the highest peak above any of these points (n, N) of the cube.

        Where no waveform fits well, a climb may end below its start, which is then kept.
        """
        templates = [self.template_at(x, spectra, detectors) for x in starts]
        best = max(templates, key=lambda template: template.snr)
        for _ in range(self._settings.climbs):
            peaks = self._peaks([template.inputs for template in templates])
            loudest = max(peaks, key=lambda peak: peak.snr)
            position = np.clip(loudest.position, 0, 1)
            templates = [self.template_at(position, spectra, detectors)]
            if templates[0].snr ** 2 > best.snr**2 - _LEVEL:
                best = templates[0]
        return best

    def _peaks(self, inputs: Sequence[FloatArray]) -> list[BestPeak]:
        """A network has a function of its own for the climb, unless its front end climbs."""
        if not hasattr(self._network.module, "climb"):
            return self._network.find_peaks(inputs)
        rows = self._network.module.climb(np.array(inputs)).numpy()
        return [BestPeak.unpack(row) for row in rows.astype(float)]

    def _arriving(self, template: Template, frequencies: FloatArray, low: float) -> ComplexArray:
        """A template's waveform (K, F) at 1 Mpc from `low` Hz, at its time in each detector."""
        (amplitude,), phase = self.roman.amplitude_and_phase(
            template.source, np.maximum(frequencies, low)
        )
        phase = phase + 2 * np.pi * np.outer(template.times, frequencies)
        return np.asarray((frequencies >= low) * amplitude * np.exp(-1j * phase))

    def template_at(
        self, position: FloatArray, spectra: Spectra, detectors: Sequence[Detector]
    ) -> Template:
        """Fit one waveform h to each detector, and sum the detectors coherently into bins.

        At its best time, detector k sees g_k h with the gain g_k = <d_k, h> / <h, h>_k. A bin's
        power is sum_k |g_k|^2 <h, h>_k and its data are sum_k conj(g_k) <d_k, h> / sqrt(power),
        with each inner product taken over that bin alone.
        """
        parameters = self._cube.values(position[None])
        (waveform,) = self.roman.face_on(parameters, np.maximum(spectra.frequencies, self.band.low))
        products = spectra.strain * spectra.weights * waveform.conj()
        powers = spectra.weights * abs(waveform) ** 2
        norms = powers.sum(-1)
        series, rate = _squared_snrs(
            products / np.sqrt(norms)[:, None], spectra, self._settings.window
        )
        times = _arrival_times(series, rate, detectors)
        advances = np.exp(2j * np.pi * np.outer(times, spectra.frequencies))
        products *= advances
        gains = products.sum(-1) / norms
        squared_gains = abs(gains) ** 2
        in_bins = functools.partial(sum_in_bins, spectra.frequencies, self.band)
        power = in_bins(squared_gains @ powers)
        data = in_bins(gains.conj() @ products) / np.sqrt(np.maximum(power, 1e-30 * power.max()))
        weights = self._bin_weights(parameters, power, in_bins(squared_gains @ spectra.weights))
        log_weights = np.log(weights * norms.sum() / power.sum()) / 2
        inputs = np.concatenate(BinnedData(position, data.real, data.imag, log_weights))
        strains = gains[:, None] * waveform * advances.conj()
        return Template(
            position, parameters, np.sqrt(squared_gains * norms), times, gains, strains, inputs
        )

    def template_like(self, source: Parameters, event: Event) -> Template:
        """That of one source, fitted to an event's data."""
        (position,) = self._cube.encode(source).numpy()
        return self.template_at(position, event.spectra_for(), event.instrument.detectors)

    def _bin_weights(
        self, parameters: Parameters, power: FloatArray, summed: FloatArray
    ) -> FloatArray:
        """Weights that turn the waveform's amplitude at each bin's centre into the bin's `power`.

        Where the waveform has died away that says nothing, and the `summed` weights stand in.
        """
        (amplitude,), _ = self.roman.amplitude_and_phase(parameters, bin_centres(self.band))
        is_loud = (power > FAINT_BIN * power.max()) & (amplitude > 0)
        weights = np.divide(power, amplitude**2, out=summed, where=is_loud)
        return np.maximum(weights, LEAST_WEIGHT * weights.max())

    def _instrument(self, given: Given, time: float) -> DetectorNetwork:
        return DetectorNetwork(tuple(self._sites[name] for name in given), time)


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
