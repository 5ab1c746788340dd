"""What an aligned template leaves in each detector, sorted by the harmonics of the orbit.

If the dominant mode has the phase p(f), the modes of order m have about (m / 2) p(2 f / m). So the
residual, times exp(i times that), holds their signal as something slow, which broad bins keep.
Precession leaves its own slow trace in the order 2.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray, Parameters, Tensor
from tfpercival.core.band import Band
from tfpercival.ground.event import Event
from tfpercival.ground.network.binned import BINS
from tfpercival.ground.search.templates import LEAST_WEIGHT, sum_in_bins
from tfpercival.waveforms.approximants import XPHM, LALWaveform
from tfpercival.waveforms.functions import Traits
from tfpercival.waveforms.roman.scale_free import ScaleFreeRoman

ORDERS = (1, 2, 3, 4)
DOMINANT = ORDERS.index(2)
PRECESSING_WAVEFORM = LALWaveform(XPHM, traits=Traits(ORDERS))


class BinnedHarmonics(NamedTuple):
    """K detectors' data around one template, in B bins. Each field is zero for one that is off.

    Attributes:
        is_on: 1 or 0, shape (K,).
        snr_real, snr_imaginary: The template's complex SNR, shape (K,).
        times: When it arrives, in seconds from when it does in the loudest detector, shape (K,).
        log_weights: The log of each bin's inverse noise amplitude, shape (K, B).
        real, imaginary: The residual for each of `ORDERS`, with unit noise, shape (K, M, B).
    """

    is_on: Tensor
    snr_real: Tensor
    snr_imaginary: Tensor
    times: Tensor
    log_weights: Tensor
    real: Tensor
    imaginary: Tensor

    @classmethod
    def shapes(cls, detectors: int) -> "BinnedHarmonics":
        one_each = (detectors,)
        residual = (detectors, len(ORDERS), BINS)
        return cls(one_each, one_each, one_each, one_each, (detectors, BINS), residual, residual)

    def row(self) -> FloatArray:
        """The fields one after another, as the network reads them."""
        return np.concatenate([field.ravel() for field in self])


def harmonic_phases(
    roman: ScaleFreeRoman, source: Parameters, frequencies: FloatArray, orders: Sequence[int]
) -> FloatArray:
    """(m / 2) p(2 f / m) for one source, shape (M, F)."""
    halves = np.array(orders)[:, None] / 2
    _, phase = roman.amplitude_and_phase(source, (frequencies / halves).ravel())
    return np.asarray(halves * phase.reshape(len(orders), -1))


def binned_harmonics(
    event: Event, roman: ScaleFreeRoman, band: Band, names: Sequence[str]
) -> BinnedHarmonics:
    """The residual of the event's template.

    Args:
        names: Of all the detectors that the network serves.
    """
    spectra = event.spectra
    template = event.template
    frequencies = np.maximum(spectra.frequencies, band.low)
    phasors = np.exp(1j * harmonic_phases(roman, event.source, frequencies, ORDERS))
    binned = BinnedHarmonics(*map(np.zeros, BinnedHarmonics.shapes(len(names))))
    for own, detector in enumerate(event.instrument.detectors):
        weights = spectra.weights[own]
        advance = np.exp(2j * np.pi * spectra.frequencies * template.times[own])
        residual = (spectra.strain[own] - template.strains[own]) * weights * advance
        totals = sum_in_bins(spectra.frequencies, band, weights)
        totals = np.maximum(totals, LEAST_WEIGHT * totals.max())
        sums = np.array([sum_in_bins(spectra.frequencies, band, residual * p) for p in phasors])
        snr = template.snrs[own] * np.exp(1j * np.angle(template.gains[own]))
        slot = names.index(detector.name)
        binned.is_on[slot] = 1
        binned.snr_real[slot] = snr.real
        binned.snr_imaginary[slot] = snr.imag
        binned.times[slot] = template.times[own] - template.times[template.snrs.argmax()]
        binned.log_weights[slot] = np.log(totals) / 2
        binned.real[slot] = sums.real / np.sqrt(totals)
        binned.imaginary[slot] = sums.imag / np.sqrt(totals)
    return binned
