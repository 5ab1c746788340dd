import numpy as np
import pytest

import tfpercival as tp
from tfpercival.instruments.observatories import ground_psd
from tfpercival.instruments.spectra import Spectra, multiband
from tfpercival.waveforms.taylorf2 import seconds_from


def test_few_frequencies_give_the_same_inner_products():
    frequencies = np.arange(128 * 1024 + 1) / 128
    in_band = np.maximum(frequencies, 20)
    # The second channel has a narrower band, and both have a narrow line.
    weights = np.array([frequencies >= 20, frequencies >= 47.3]) * (4 / 128) / ground_psd(in_band)
    weights /= 1 + 1e3 * np.exp(-(((frequencies - 60) / 0.05) ** 2))
    weights[0, -1] = 0
    weights[1, frequencies > 900] = 0
    noise = np.random.default_rng(0).normal(size=(2, len(frequencies), 2)) @ [1, 1j]
    whole = Spectra(frequencies, noise / np.sqrt(np.where(weights, weights, np.inf)), weights)
    few = multiband(whole, np.vectorize(lambda f: seconds_from(f, 1.8)))

    def products(spectra):
        nodes = np.maximum(spectra.frequencies, 20)
        signal = tp.taylorf2(np.array([[1.79, 0.24, 0.1, 0]]), nodes)[0]
        signal *= 1e-21 * np.exp(-2j * np.pi * nodes * 0.12)
        return (spectra.strain * spectra.weights) @ signal.conj(), spectra.weights @ abs(
            signal
        ) ** 2

    (overlaps, norms), (few_overlaps, few_norms) = products(whole), products(few)
    assert len(few.frequencies) < len(frequencies) / 15
    assert few_norms == pytest.approx(norms, rel=3e-5)
    # A waveform that is cut off at the Nyquist frequency rings for ever.
    np.testing.assert_array_less(abs(few_overlaps - overlaps) / np.sqrt(norms), [2e-3, 1e-4])
