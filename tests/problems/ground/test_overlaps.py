import numpy as np
import pytest

from tests.problems.ground.injections import (
    BAND,
    SOURCE,
    TIME,
    one_source,
)
from tfpercival.instruments.responses import Arrivals
from tfpercival.problems.ground.overlaps import Overlaps


def test_snr_and_likelihood_agree_with_bilby(ligo):
    bilby = pytest.importorskip("bilby")
    bilby.core.utils.random.seed(0)
    generator = bilby.gw.WaveformGenerator(
        32,
        2048,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": "IMRPhenomXAS",
            "reference_frequency": 20.0,
            "minimum_frequency": 20.0,
        },
    )
    theirs = bilby.gw.detector.InterferometerList(["H1", "L1", "V1"])
    theirs.set_strain_data_from_power_spectral_densities(2048, 32, TIME - 24.123)
    theirs.inject_signal(parameters=SOURCE, waveform_generator=generator)
    likelihood = bilby.gw.GravitationalWaveTransient(theirs, generator)
    curves = {d.name: d.power_spectral_density for d in theirs}
    event = ligo.problem.find_event(list(theirs), TIME, curves)
    overlaps = Overlaps(ligo.roman, BAND, event.spectra, event.source, event.template.arrivals)
    for source in (SOURCE, SOURCE | {"chirp_mass": 21.2, "chi_1": 0.35, "psi": 0.8}):
        parameters = one_source(source)
        conjugates, norms, lag = overlaps.templates(parameters)
        factors, times = event.instrument.arrivals(event.instrument.geometry(parameters))
        factors *= np.exp(2j * source["phase"]) / source["luminosity_distance"]
        snr_squared = norms[0] * abs(factors[:, 0]) ** 2
        overlap = conjugates @ overlaps.combined(Arrivals(factors, times + lag)).T
        ours = overlap.real.item() - snr_squared.sum() / 2
        assert ours == pytest.approx(likelihood.log_likelihood_ratio(source), abs=0.3)
        if source is SOURCE:
            np.testing.assert_allclose(
                snr_squared**0.5, [d.meta_data["optimal_SNR"] for d in theirs], rtol=3e-3
            )
