"""The matched-filter search that finds an event's peak, and reduces its data to a few bins."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import Band
from tfpercival.instruments.detectors import Detector
from tfpercival.instruments.noise import ground_psd
from tfpercival.priors.binary import covering_unit, waveform_rows
from tfpercival.priors.cube import UnitCube
from tfpercival.problems.ground.binned import BINS, bin_centres, bin_edges
from tfpercival.problems.ground.conditioning import NYQUIST, Segment
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

# The prior on the time at the Earth's centre is uniform within this many seconds of the given one.
TIME_WINDOW = 0.1
# A detector sees the signal within this many seconds of the given time.
DETECTOR_WINDOW = 0.125
_LEAST_MATCH = 0.9
_BANK_CANDIDATES = 12000
# The bank is filtered against these seconds around the event, up to this frequency.
_SPAN = (-3.2, 0.8)
# A louder signal is looked for this many seconds to each side, in blocks of this many samples.
_LOOKOUT, _BLOCK = 0.75, 64
_SEARCH_HIGH = 512.0


def aligned(
    phase: FloatArray, power: FloatArray, frequencies: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Phases (n, F) less the time shift that fits them best under `power`, and those shifts."""
    offset = frequencies - np.average(frequencies, weights=power)
    shift = phase @ (power * offset) / (2 * np.pi * power @ offset**2)
    return phase - 2 * np.pi * shift[:, None] * frequencies, shift


def build_bank(
    roman: ScaleFreeRoman, space: UnitCube, band: Band, random: np.random.Generator
) -> FloatArray:
    """Points of the cube whose waveforms match almost any of the prior's to `_LEAST_MATCH`."""
    x = covering_unit(space.size, _BANK_CANDIDATES, random).T
    # Light binaries have far more cycles, and need far more templates.
    x[2**space.size :, -1] **= 2
    frequencies = np.geomspace(max(band.low, 24), _SEARCH_HIGH, 64)
    amplitude, phase = roman.curves(waveform_rows(space.values(x)), frequencies)
    amplitude *= np.sqrt(frequencies / ground_psd(frequencies))
    amplitude /= np.linalg.norm(amplitude, axis=-1, keepdims=True)
    bank = np.array([0])
    for index in range(1, len(x)):
        power = amplitude[index] ** 2
        offsets, _ = aligned(phase[bank] - phase[index], power, frequencies)
        offsets -= (offsets @ power)[:, None]
        # Larger offsets would alias between these few frequencies.
        near = offsets**2 @ power < 1
        match = abs((amplitude[bank[near]] * np.exp(1j * offsets[near])) @ amplitude[index])
        if match.max(initial=0) < _LEAST_MATCH:
            bank = np.r_[bank, index]
    return x[bank]


def duration(roman: ScaleFreeRoman, theta: FloatArray, frequency: float) -> FloatArray:
    """Seconds from each waveform's passing `frequency` to its coalescence."""
    phase = roman.curves(theta, frequency * np.array([1, 1.02]))[1]
    return (phase[:, 0] - phase[:, 1]) / (2 * np.pi * 0.02 * frequency)


@dataclass(frozen=True, eq=False)
class Match:
    """One waveform at its best time, phase and amplitude in each detector.

    Attributes:
        x: Its place in the cube.
        snr: The root of the sum of each detector's squared SNR.
        times: When it arrives in each detector, relative to the given time.
        strains: It, as each detector sees it, on the grid of the segments.
        inputs: The binned data that the network reads.
    """

    x: FloatArray
    snr: float
    times: FloatArray
    strains: ComplexArray
    inputs: FloatArray


class Search:
    """A bank of templates at the points `bank` of a space's cube."""

    def __init__(
        self, roman: ScaleFreeRoman, space: UnitCube, band: Band, bank: FloatArray
    ) -> None:
        self._roman, self._space, self._band, self._bank = roman, space, band, bank
        span = _SPAN[1] - _SPAN[0]
        frequencies = np.arange(1, span * _SEARCH_HIGH + 1) / span
        amplitude, phase = roman.curves(
            waveform_rows(space.values(bank)), np.maximum(frequencies, band.low)
        )
        # What a long signal does before the span begins is left out.
        early = np.gradient(phase, frequencies, axis=1) / (2 * np.pi) < _SPAN[0] + 0.3
        amplitude = np.where(
            early | (frequencies < band.low + 0.3), 0, amplitude / amplitude.max(-1, keepdims=True)
        )
        self._power = (amplitude**2).astype(np.float32)
        # The turn moves the first time of interest to the start of the inverse transform.
        turn = ((phase + 2 * np.pi * frequencies * (-_LOOKOUT - _SPAN[0])) % (2 * np.pi)).astype(
            np.float32
        )
        self._conjugates = amplitude.astype(np.float32) * (np.cos(turn) + 1j * np.sin(turn))

    def candidates(
        self, segments: Sequence[Segment], detectors: Sequence[Detector], count: int
    ) -> tuple[FloatArray, float, float]:
        """The `count` templates with the highest coincident SNR near the given time.

        Also returned are the rough time of the loudest signal within 0.75 s, and how many times
        louder it is than those. Part of a signal that the window misses can mimic another one.
        """
        bins, rate = self._power.shape[1], 2 * _SEARCH_HIGH
        series = []
        for segment in segments:
            weights = segment.weights / segment.weights.max()
            weighted = np.fft.irfft(segment.strain * np.sqrt(segment.weights.max()) * weights)
            first, length = (
                round(seconds * 2 * NYQUIST) for seconds in (_SPAN[0], _SPAN[1] - _SPAN[0])
            )
            data = np.fft.rfft(weighted[np.arange(first, first + length)])[1 : bins + 1]
            thinning = len(weighted) // length
            coarse = scipy.ndimage.uniform_filter1d(weights, thinning)[thinning::thinning][:bins]
            overlaps = scipy.fft.ifft(
                self._conjugates * data.astype(np.complex64), 2 * bins, norm="forward", workers=-1
            )
            norms = self._power @ coarse.astype(np.float32) / thinning
            series.append(
                abs(overlaps[:, : round(2 * _LOOKOUT * rate)]) ** 2
                / np.maximum(norms, 1e-30)[:, None]
            )
        near = slice(*(round((_LOOKOUT + side * DETECTOR_WINDOW) * rate) for side in (-1, 1)))
        total = _coincident([snrs[:, near] for snrs in series], detectors, rate).max(-1)
        blocks = np.sum([snrs.reshape(len(snrs), -1, _BLOCK).max(-1) for snrs in series], 0).max(0)
        when = (blocks.argmax() + 0.5) * _BLOCK / rate - _LOOKOUT
        return (
            self._bank[np.argsort(-total)[:count]],
            float(when),
            float(np.sqrt(blocks.max() / total.max())),
        )

    def match(
        self, x: FloatArray, segments: Sequence[Segment], detectors: Sequence[Detector]
    ) -> Match:
        """Fit the waveform at `x` to each detector, and sum the detectors coherently into bins."""
        frequencies, rate = segments[0].frequencies, 4 * NYQUIST
        theta = waveform_rows(self._space.values(x[None]))
        template = self._roman.strain(theta, np.maximum(frequencies, self._band.low))[0]
        products = np.array([s.strain * s.weights * template.conj() for s in segments])
        powers = np.array([s.weights for s in segments]) * abs(template) ** 2
        norms, reach = powers.sum(-1), round(DETECTOR_WINDOW * rate)
        scaled = (products / np.sqrt(norms)[:, None]).astype(np.complex64)
        series = (
            abs(
                scipy.fft.ifft(scaled, 4 * len(frequencies) - 4, norm="forward")[
                    :, np.arange(-reach, reach + 1)
                ]
            )
            ** 2
        )
        first = _coincident(list(series[:, None]), detectors, rate).argmax()
        times = []
        for snrs, detector in zip(series, detectors, strict=True):
            near = abs(np.arange(len(snrs)) - first) <= _travel(detectors[0], detector, rate)
            top = int(np.clip(np.where(near, snrs, 0).argmax(), 1, len(snrs) - 2))
            left, middle, right = snrs[top - 1 : top + 2]
            times.append(
                (
                    top
                    - reach
                    + np.clip((right - left) / (2 * max(2 * middle - left - right, 1e-9)), -1, 1)
                )
                / rate
            )
        shifts = np.exp(2j * np.pi * np.outer(times, frequencies))
        gains = np.sum(products * shifts, -1) / norms
        starts = np.searchsorted(frequencies, bin_edges(self._band))
        data, power = (
            np.add.reduceat(v, starts)[:BINS]
            for v in (gains.conj() @ (products * shifts), abs(gains) ** 2 @ powers)
        )
        # Weights are taken apart from the waveform, so that they hold where it has died away.
        weights = np.add.reduceat(
            abs(gains) ** 2 @ np.array([s.weights for s in segments]), starts
        )[:BINS]
        centres = self._roman.curves(theta, bin_centres(self._band))[0][0]
        loud = power > 1e-4 * power.max()
        weights = np.divide(power, centres**2, out=weights, where=loud & (centres > 0))
        weights = np.maximum(
            weights * norms.sum() / power.sum(), 1e-13 * weights.max() * norms.sum() / power.sum()
        )
        data /= np.sqrt(np.maximum(power, 1e-30 * power.max()))
        inputs = np.r_[x, data.real, data.imag, np.log(weights) / 2]
        return Match(
            x,
            float(np.sqrt(power.sum())),
            np.array(times, float),
            gains[:, None] * template * shifts.conj(),
            inputs,
        )


def _travel(first: Detector, second: Detector, rate: float) -> int:
    """The light travel time between two detectors, in samples and with a millisecond to spare."""
    return (
        0
        if first == second
        else int(np.ceil((np.linalg.norm(first.position - second.position) + 1e-3) * rate))
    )


def _coincident(series: list[FloatArray], detectors: Sequence[Detector], rate: float) -> FloatArray:
    """For each time in the first detector, the most squared SNR that all can have, shape (n, T)."""
    return np.sum(
        [
            scipy.ndimage.maximum_filter1d(s, 1 + 2 * _travel(detectors[0], d, rate))
            for s, d in zip(series, detectors, strict=True)
        ],
        axis=0,
    )
