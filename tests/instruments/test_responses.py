import numpy as np
import pytest

import tfpercival as tp
from tfpercival.instruments.detectors import DETECTORS, DetectorNetwork
from tfpercival.waveforms.functions import RowFunction

SOURCES = {
    "mass_1": np.array([36.0, 12.0]),
    "mass_2": np.array([29.0, 3.0]),
    "chi_1": np.array([0.3, -0.5]),
    "chi_2": np.array([0.0, 0.6]),
    "luminosity_distance": np.array([400.0, 900.0]),
    "ra": np.array([1.9, 5.0]),
    "dec": np.array([-1.2, 0.4]),
    "theta_jn": np.array([0.4, 2.0]),
    "psi": np.array([2.6, 0.3]),
    "phase": np.array([1.3, 4.0]),
    "geocent_time": 1187000000 + np.array([0.03125, -0.0625]),
}


@pytest.mark.parametrize("name", ["ROMAN", "LALSimulation", "function"])
def test_any_waveform_through_the_detectors_is_bilbys_signal(name):
    bilby = pytest.importorskip("bilby")
    lal = tp.LALWaveform("IMRPhenomXAS", 20.0)
    waveform = {
        "ROMAN": tp.load_roman("ligo-bbh"),
        "LALSimulation": lal,
        "function": RowFunction(lambda theta, frequencies: lal(theta, frequencies)),
    }[name]
    options = {"waveform_approximant": "IMRPhenomXAS", "reference_frequency": 20.0}
    model = bilby.gw.source.lal_binary_black_hole
    generator = bilby.gw.WaveformGenerator(8, 1024, 0, model, waveform_arguments=options)
    theirs = bilby.gw.detector.InterferometerList(["H1", "V1"])
    theirs.set_strain_data_from_zero_noise(1024, 8, 1187000000)
    used = (generator.frequency_array >= 20) & (generator.frequency_array < 250)
    network = DetectorNetwork((DETECTORS["H1"], DETECTORS["V1"]), 1187000000)
    frequencies = generator.frequency_array[used]
    ours = network.strain(waveform.polarisations(SOURCES, frequencies), frequencies, SOURCES)
    for row, channels in enumerate(ours):
        source = {key: float(values[row]) for key, values in SOURCES.items()}
        waves = generator.frequency_domain_strain(source)
        expected = [detector.get_detector_response(waves, source)[used] for detector in theirs]
        np.testing.assert_allclose(channels, expected, rtol=0.02 if name == "ROMAN" else 1e-3)
