import bilby
import numpy as np
import pytest

import tfpercival as tp
from tests.ground import precessing_event
from tests.ground.injections import SOURCE, TIME, blip, psd, with_samples


def test_a_loud_signal_among_spectral_lines_has_bilbys_likelihood(ligo):
    bilby.core.utils.random.seed(1)
    detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
    detectors.set_strain_data_from_power_spectral_densities(2048, 32, TIME - 20.3)
    loud = SOURCE | {"luminosity_distance": 330.0}
    detectors.inject_signal(loud, waveform_generator=precessing_event.generator("IMRPhenomXAS"))
    strain = {
        d.name: tp.TimeSeries(d.time_domain_strain, d.start_time, 1 / 2048) for d in detectors
    }
    table = detectors[0].power_spectral_density
    curve = tp.NoiseCurve(table.frequency_array, table.psd_array)
    result = ligo.refine(
        strain, time=TIME, psd=curve, seed=0, effective_sample_size=50, waveform=True
    )
    assert np.median(result.samples["snr"]) > 45
    assert (
        abs(precessing_event.differences_from_bilby(result, detectors, "IMRPhenomXAS")).max() < 0.2
    )


@pytest.mark.parametrize("change", [blip(7.0), lambda strain, times: np.nan])
def test_a_glitch_or_a_gap_beyond_the_cut_stays_out(ligo, inject, change):
    found = ligo.problem.observe([with_samples(inject("H1"), 6.5, 7.5, change)], TIME, psd)
    event = ligo.problem.search.reaching(found.event, found.given, 20)
    np.testing.assert_array_equal(event.spectra.strain[0], event.segments[0].strain)
