"""The template bank, and the search that finds an event and reduces its data to a few bins.

A template h has the squared SNR |<d, h exp(-2 pi i f t)>|^2 / <h, h> at the time t, whatever its
phase. One inverse Fourier transform gives it at all times.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from tfpercival.core.arrays import ComplexArray, FloatArray, parabola_top
from tfpercival.core.band import Band
from tfpercival.core.errors import InputError
from tfpercival.core.protocols import Parameters
from tfpercival.instruments.detectors import Detector
from tfpercival.instruments.noise import ground_psd
from tfpercival.instruments.spectra import Spectra, planck_window
from tfpercival.priors.binary import covering_draws, covering_unit
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.prior import Prior
from tfpercival.problems.ground.binned import BINS, BinnedData, bin_centres, bin_edges
from tfpercival.problems.ground.node_sums import DETECTOR_WINDOW
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

# The bank is filtered up to this frequency.
_SEARCH_HIGH = 512.0
# Seconds. Longer signals would need a far larger bank than this way of placing it can build.
_LONGEST_SIGNAL = 58.0
_SHORTEST_STRETCH = 4.0
_LEAST_MATCH = 0.9
_CANDIDATES = 12000
# A bin with less than this share of the loudest one's power says nothing of its own noise.
FAINT_BIN = 1e-4
# No bin's noise weight is less than this share of the largest, so that its logarithm is finite.
LEAST_WEIGHT = 1e-13
# The bank is filtered against these seconds of data, which begin this long before the event.
_SPAN = 4.0
_LEAD = 3.0
# Its ends fade over this many seconds.
_FADE = 0.2
# A louder signal is looked for this many seconds to each side, in blocks of this many samples.
_WIDE_WINDOW = 0.75
_BLOCK = 64


class Effort(NamedTuple):
    """How hard the search tries to reach the likelihood's peak.

    Attributes:
        climbers: The best few templates each climb, in case the very best sits on a side peak.
        climbs: After each climb the data are binned anew around the best end.
    """

    climbers: int
    climbs: int


THOROUGH = Effort(climbers=3, climbs=2)
# This serves a network that reads the residual too, and so needs only a template near the peak.
QUICK = Effort(climbers=1, climbs=1)


def without_delay(
    phase: FloatArray, power: FloatArray, frequencies: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Phases (n, F) less the time shift that fits them best under `power`, and those shifts."""
    offset = frequencies - np.average(frequencies, weights=power)
    delay = phase @ (power * offset) / (2 * np.pi * power @ offset**2)
    return phase - 2 * np.pi * delay[:, None] * frequencies, delay


def longest_signal(roman: ScaleFreeRoman, prior: Prior, low: float) -> float:
    """The most seconds from a signal's passing `low` Hz to its coalescence."""
    corners = covering_draws(prior, 2 ** len(prior.parameters), np.random.default_rng(0))
    _, phase = roman.amplitude_and_phase(corners, low * np.array([1, 1.02]))
    durations = -np.diff(phase) / (2 * np.pi * 0.02 * low)
    longest = max(float(durations.max()), _SHORTEST_STRETCH)
    if longest > _LONGEST_SIGNAL:
        raise InputError(
            f"The lightest binaries last {longest:.0f} s from {low:g} Hz, and the limit is "
            f"{_LONGEST_SIGNAL:.0f} s. Raise the chirp mass or the band's lower edge."
        )
    return longest


def build_bank(
    roman: ScaleFreeRoman, cube: UnitCube, band: Band, random: np.random.Generator
) -> FloatArray:
    """Points of the cube whose waveforms match almost any of the prior's to `_LEAST_MATCH`.

    Each random candidate joins the bank unless a template that is there already matches it.
    """
    x = covering_unit(cube.size, _CANDIDATES, random).T
    # Light binaries have far more cycles, and need far more templates. The corners stay.
    x[2**cube.size :, cube.names.index("chirp_mass")] **= 2
    frequencies = np.geomspace(max(band.low, 24), _SEARCH_HIGH, 64)
    amplitude, phase = roman.amplitude_and_phase(cube.values(x), frequencies)
    amplitude *= np.sqrt(frequencies / ground_psd(frequencies))
    amplitude /= np.linalg.norm(amplitude, axis=-1, keepdims=True)
    bank = np.array([0])
    for index in range(1, len(x)):
        power = amplitude[index] ** 2
        offsets, _ = without_delay(phase[bank] - phase[index], power, frequencies)
        offsets -= (offsets @ power)[:, None]
        # Larger offsets would alias between these few frequencies.
        near = offsets**2 @ power < 1
        match = abs((amplitude[bank[near]] * np.exp(1j * offsets[near])) @ amplitude[index])
        if match.max(initial=0) < _LEAST_MATCH:
            bank = np.r_[bank, index]
    return x[bank]


class Triggers(NamedTuple):
    """What the bank found. Part of a signal that the window misses can mimic another signal.

    Attributes:
        positions: The best templates near the given time, as points (n, N) of the cube.
        snr: The best one's coincident SNR.
        own_snrs: The best SNR (K,) of each detector alone, with any template near the given time.
        loudest_time, loudest_snr: Of the loudest signal within 0.75 s. The time is rough.
    """

    positions: FloatArray
    snr: float
    own_snrs: FloatArray
    loudest_time: float
    loudest_snr: float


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


class Search:
    """A bank of templates at the points `bank` of a cube."""

    def __init__(self, roman: ScaleFreeRoman, cube: UnitCube, band: Band, bank: FloatArray) -> None:
        self._roman = roman
        self._cube = cube
        self._band = band
        self._bank = bank
        frequencies = np.arange(1, _SPAN * _SEARCH_HIGH + 1) / _SPAN
        in_band = np.maximum(frequencies, band.low)
        amplitude, phase = roman.amplitude_and_phase(cube.values(bank), in_band)
        amplitude /= amplitude.max(-1, keepdims=True)
        # What a signal does before 0.3 s into the span, or in the lowest 0.3 Hz, is left out.
        times = np.gradient(phase, frequencies, axis=1) / (2 * np.pi)
        amplitude[(times < 0.3 - _LEAD) | (frequencies < band.low + 0.3)] = 0
        self._power = (amplitude**2).astype(np.float32)
        # This moves the first time of interest to the start of the inverse transform.
        phase += 2 * np.pi * frequencies * (_LEAD - _WIDE_WINDOW)
        phase = (phase % (2 * np.pi)).astype(np.float32)
        self._conjugates = amplitude.astype(np.float32) * (np.cos(phase) + 1j * np.sin(phase))

    def triggers(self, spectra: Spectra, detectors: Sequence[Detector]) -> Triggers:
        """The templates with the highest coincident SNR near the given time."""
        rate = 2 * _SEARCH_HIGH
        series = [self._squared_snrs(spectra, channel) for channel in range(len(detectors))]
        near = slice(*(round((_WIDE_WINDOW + side * DETECTOR_WINDOW) * rate) for side in (-1, 1)))
        coincident = _coincident([snrs[:, near] for snrs in series], detectors, rate).max(-1)
        by_block = [snrs.reshape(len(snrs), -1, _BLOCK).max(-1) for snrs in series]
        blocks = np.sum(by_block, 0).max(0)
        return Triggers(
            positions=self._bank[np.argsort(-coincident)[: THOROUGH.climbers]],
            snr=float(np.sqrt(coincident.max())),
            own_snrs=np.sqrt([snrs[:, near].max() for snrs in series]),
            loudest_time=float((blocks.argmax() + 0.5) * _BLOCK / rate - _WIDE_WINDOW),
            loudest_snr=float(np.sqrt(blocks.max())),
        )

    def _squared_snrs(self, spectra: Spectra, channel: int) -> FloatArray:
        """Each template's squared SNR (templates, T) in one channel, within `_WIDE_WINDOW`."""
        bins = self._power.shape[1]
        weights = spectra.weights[channel] / spectra.weights[channel].max()
        # The data are cut while they are white, so that no frequency leaks into a quieter one.
        white = np.fft.irfft(spectra.strain[channel] * np.sqrt(spectra.weights[channel]))
        first = round(-_LEAD * 2 * spectra.nyquist)
        length = round(_SPAN * 2 * spectra.nyquist)
        fade = round(_FADE * 2 * spectra.nyquist)
        span = planck_window(length, fade, fade) * white[np.arange(first, first + length)]
        thinning = len(white) // length
        coarse = scipy.ndimage.uniform_filter1d(weights, thinning)[thinning::thinning][:bins]
        data = np.fft.rfft(span)[1 : bins + 1] * np.sqrt(abs(coarse))
        norms = self._power @ coarse.astype(np.float32) / thinning
        products = self._conjugates * data.astype(np.complex64)
        overlaps = scipy.fft.ifft(products, 2 * bins, norm="forward", workers=-1)
        kept = round(2 * _WIDE_WINDOW * 2 * _SEARCH_HIGH)
        return np.asarray(abs(overlaps[:, :kept]) ** 2 / np.maximum(norms, 1e-30)[:, None])

    def waveform_at(self, position: FloatArray, frequencies: FloatArray) -> ComplexArray:
        """The strain (F,) at 1 Mpc of a point of the cube. It means nothing below the band."""
        in_band = np.maximum(frequencies, self._band.low)
        return np.asarray(
            self._roman.modes(self._cube.values(position[None]), in_band).strain[0, 0]
        )

    def template_at(
        self, position: FloatArray, spectra: Spectra, detectors: Sequence[Detector]
    ) -> Template:
        """Fit one waveform h to each detector, and sum the detectors coherently into bins.

        At its best time, detector k sees g_k h with the gain g_k = <d_k, h> / <h, h>_k. A bin's
        power is sum_k |g_k|^2 <h, h>_k and its data are sum_k conj(g_k) <d_k, h> / sqrt(power),
        with each inner product taken over that bin alone.
        """
        parameters = self._cube.values(position[None])
        waveform = self.waveform_at(position, spectra.frequencies)
        products = spectra.strain * spectra.weights * waveform.conj()
        powers = spectra.weights * abs(waveform) ** 2
        norms = powers.sum(-1)
        times = _arrival_times(products / np.sqrt(norms)[:, None], spectra.nyquist, detectors)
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
    return np.add.reduceat(values, np.searchsorted(frequencies, bin_edges(band)))[:BINS]


def _arrival_times(
    products: ComplexArray, nyquist: float, detectors: Sequence[Detector]
) -> FloatArray:
    """Each detector's best time (K,) near the coincident one, from d conj(h) weights (K, F)."""
    rate = 4 * nyquist
    reach = round(DETECTOR_WINDOW * rate)
    length = 4 * (products.shape[1] - 1)
    overlaps = scipy.fft.ifft(products.astype(np.complex64), length, norm="forward")
    series = abs(overlaps[:, np.arange(-reach, reach + 1)]) ** 2
    first = _coincident(list(series[:, None]), detectors, rate).argmax()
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


def _coincident(series: list[FloatArray], detectors: Sequence[Detector], rate: float) -> FloatArray:
    """For each time in the first detector, the most squared SNR that all can have, shape (n, T)."""
    widths = [1 + 2 * _travel(detectors[0], detector, rate) for detector in detectors]
    return np.sum(list(map(scipy.ndimage.maximum_filter1d, series, widths)), axis=0)
