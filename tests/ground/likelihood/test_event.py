import functools
import threading

import bilby
import numpy as np
import pytest
import scipy.stats

import tfpercival as tp
from tests.ground import precessing_event
from tests.ground.injections import TIME, psd
from tests.instruments.envelopes import write_envelope
from tfpercival.problem import RefineRequest


def test_the_sum_over_harmonics_agrees_with_that_over_a_dominant_mode(ligo, clean):
    """With aligned spins IMRPhenomXP is IMRPhenomXAS, but for its origins of phase and psi."""
    data, expected = clean
    found = ligo.refine(
        data, time=TIME, psd=psd, seed=0, effective_sample_size=2000, waveform="IMRPhenomXP"
    )
    assert found.log_bayes_factor == pytest.approx(expected.log_bayes_factor, abs=0.15)
    assert list(found.samples) == list(expected.samples) and not found.warnings
    for name in (
        "chirp_mass",
        "chi_eff",
        "luminosity_distance",
        "theta_jn",
        "ra",
        "geocent_time",
    ):
        assert scipy.stats.ks_2samp(found.samples[name], expected.samples[name]).statistic < 0.08


def test_calibration_and_each_detectors_band_give_bilbys_likelihood(ligo, tmp_path):
    detectors = precessing_event.interferometers(low=14.0)
    result = ligo.refine(
        detectors,
        time=TIME,
        seed=0,
        effective_sample_size=100,
        waveform="IMRPhenomXHM",
        calibration={"H1": write_envelope(tmp_path / "H1.txt")},
        minimum_frequency={"H1": 16, "L1": 30},
    )
    band = [result.samples[f"recalib_H1_frequency_{node}"][0] for node in (0, 9)]
    detectors[0].calibration_model = bilby.gw.calibration.CubicSpline("recalib_H1_", *band, 10)
    detectors[0].minimum_frequency = 16
    detectors[1].minimum_frequency = 30
    differences = precessing_event.differences_from_bilby(result, detectors, "IMRPhenomXHM", 16.0)
    assert band[0] == 16 and abs(differences).max() < 0.2
    assert np.std(result.samples["recalib_H1_amplitude_4"]) > 0.02
    assert "recalib_L1_phase_0" not in result.samples
    assert result.provenance["data"]["detectors"]["L1"]["band"][0] == 30
    assert result.provenance["calibration_envelopes"] == {"H1": str(tmp_path / "H1.txt")}
    assert result.provenance["calibration_correction"] == {"H1": "data"}
    result.to_bilby(tmp_path / "result.json")
    prior = bilby.read_in_result(tmp_path / "result.json").priors["recalib_H1_amplitude_4"]
    assert prior.sigma == pytest.approx(np.std(result.samples["recalib_H1_amplitude_4"]), rel=0.3)


@pytest.mark.parametrize(
    ("stated", "sign"), [(None, 1), ("data", -1), ({"V1": "data"}, -1), ({"H1": "data"}, 1)]
)
def test_virgos_envelope_corrects_the_template_unless_the_user_says(
    ligo, inject, tmp_path, stated, sign
):
    path = write_envelope(tmp_path / "envelope.txt")
    np.savetxt(path, np.loadtxt(path) * [1, 1.2, 1, 1.2, 1, 1.2, 1])
    settings = {"calibration": {"H1": path, "V1": path}, "calibration_correction": stated}
    observation = ligo.problem.observe([inject("H1"), inject("V1")], TIME, psd)
    refinement = ligo.problem.refinement(observation, RefineRequest(10, **settings))
    hanford, virgo = refinement.likelihood.marginaliser.calibrations
    assert hanford.means[0, 4] < -0.1 and sign * virgo.means[0, 4] > 0.1
    assert virgo.correction == ("template" if sign > 0 else "data")


def test_bilbys_function_of_an_aligned_approximant_gives_the_answer_of_its_name(ligo, clean, capfd):
    function = functools.partial(
        bilby.gw.source.lal_binary_black_hole,
        reference_frequency=20,
        waveform_approximant="IMRPhenomXAS",
    )
    settings = {"time": TIME, "psd": psd, "seed": 0, "effective_sample_size": 100}
    result = ligo.refine(clean[0], waveform=function, **settings)
    assert result.log_bayes_factor == pytest.approx(clean[1].log_bayes_factor, abs=0.3)
    assert "XLAL" not in capfd.readouterr().err


def test_a_waveform_that_misses_the_merger_is_named_as_the_cause(ligo, clean):
    whole = tp.LALWaveform("IMRPhenomXAS", 20.0)
    # No other process can be sent a lock, so the function must run in this one.
    lock = threading.Lock()

    def inspiral(theta, frequencies):
        with lock:
            return whole(theta, np.maximum(frequencies, 20)) * (1 + (frequencies / 60) ** 8) ** -1

    result = ligo.refine(
        clean[0], time=TIME, psd=psd, seed=0, effective_sample_size=10, waveform=inspiral
    )
    assert "custom: inspiral" in result.warnings[result.warning_codes.index("bad-fit")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minimum_frequency": 3}, "10 Hz or more"),
        ({"minimum_frequency": 2000}, "below 1024 Hz"),
        ({"minimum_frequency": {"V1": 30}}, "given for V1"),
        ({"calibration": "H1.txt"}, "each detector its own file"),
        ({"calibration_correction": "both"}, '"data" or "template"'),
        ({"prior": tp.precessing_prior(chirp_mass=(10, 30))}, "Use ligo-precessing"),
    ],
)
def test_bad_options_are_refused(ligo, clean, options, message):
    with pytest.raises(tp.InputError, match=message):
        ligo.refine(clean[0], time=TIME, psd=psd, **options)


def test_ligo_bbh_names_the_model_that_a_precessing_signal_needs(ligo, clean):
    posterior = ligo.posterior(precessing_event.interferometers(), time=TIME)
    text = posterior.warnings[posterior.warning_codes.index("missing-harmonics")]
    assert "ligo-precessing" in text and "missing-harmonics" not in clean[1].warning_codes
