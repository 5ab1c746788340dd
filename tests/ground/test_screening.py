"""Glitches beside the merger and on it."""

import numpy as np
import pytest

import tfpercival as tp
from tests.ground.injections import SOURCE, TIME, blip, psd, with_samples
from tests.instruments.envelopes import write_envelope
from tfpercival.api.choosing import choose
from tfpercival.data.catalogue import RoughTime
from tfpercival.priors.spins import PRECESSING_PARAMETERS

QUICK = {"time": TIME, "psd": psd, "seed": 0, "effective_sample_size": 500}
# A blip of this size has an SNR of about 40, twice the signal's.
LOUD = 2.2e-21


def with_blip(series, at, size=LOUD):
    return with_samples(series, at - 0.2, at + 0.2, blip(at, size))


@pytest.mark.parametrize("at", [-0.4, -0.1, 0.09])
def test_a_blip_beside_the_merger_is_inpainted_and_leaves_the_answer(ligo, clean, at):
    (hanford, livingston), expected = clean
    result = ligo.refine([with_blip(hanford, at), livingston], **QUICK)
    assert set(result.warning_codes) <= {"glitch-removed", "missing-data"}
    assert f"{at:+.2f} s" in result.warnings[0] and "H1 was inpainted" in result.warnings[0]
    for name in ("chirp_mass", "luminosity_distance"):
        shift = np.median(result.samples[name]) - np.median(expected.samples[name])
        assert abs(shift) < 0.7 * expected.samples[name].std()


def test_a_detector_with_a_blip_on_the_merger_is_left_out(ligo, clean, tmp_path):
    hanford, livingston = clean[0]
    result = ligo.refine([hanford, with_blip(livingston, 0.01)], **QUICK)
    assert result.warning_codes == ["glitch-removed"] and "L1 was left out" in result.warnings[0]
    assert result.log_bayes_factor == ligo.refine(hanford, **QUICK).log_bayes_factor
    envelopes = {"L1": write_envelope(tmp_path / "L1.txt")}
    settings = QUICK | {"calibration": envelopes, "effective_sample_size": 10}
    calibrated = ligo.refine([hanford, with_blip(livingston, 0.01)], **settings)
    assert calibrated.provenance["calibration"] == {}


@pytest.mark.parametrize("distance", [1100.0, 1e7])
def test_a_blip_that_nothing_can_tell_from_a_signal_is_refused(ligo, inject, distance):
    alone = with_blip(inject("H1", SOURCE | {"luminosity_distance": distance}), 0.01)
    with pytest.raises(tp.InputError, match="looks like a glitch.*another detector"):
        ligo.refine(alone, **QUICK)


def test_the_search_does_not_follow_a_louder_blip(clean):
    hanford, livingston = clean[0]
    found = choose(["ligo-bbh"], [with_blip(hanford, -0.4), livingston], psd, RoughTime(TIME))
    assert found.time == pytest.approx(TIME, abs=0.06)
    assert found.chirp_mass == pytest.approx(SOURCE["chirp_mass"], rel=0.05)


@pytest.mark.parametrize("detectors", [["H1"], ["L1", "V1"], ["H1", "L1", "V1"]])
@pytest.mark.parametrize(("chirp_mass", "mass_ratio"), [(12, 0.2), (60, 0.9), (120, 0.15)])
def test_a_loud_precessing_merger_is_no_glitch(shipped, detectors, chirp_mass, mass_ratio):
    source = {"chirp_mass": chirp_mass, "mass_ratio": mass_ratio, "a_1": 0.8, "tilt_1": 1.5}
    made = tp.inject(
        "ligo-precessing", source | {"snr": 100}, detectors=detectors, sample_rate=1024, seed=0
    )
    event = shipped("ligo-precessing").problem.observe(made.data, made.time, None).event
    assert not event.notices and event.template.snr > 70


@pytest.mark.parametrize(
    ("detector", "seed", "values"),
    [
        # An aligned template leaves a burst of the first, and fits the second worse than one does.
        ("H1", 1057774157, (11.06, 0.179, 0.85, 0.88, 1.55, 2.34, 1.42, 2.85, 73)),
        ("H1", 1337687011, (138.98, 0.184, 0.65, 0.64, 1.91, 1.08, 3.97, 1.02, 39)),
    ],
)
def test_what_a_precessing_waveform_explains_is_no_glitch(shipped, detector, seed, values):
    problem = shipped("ligo-precessing").problem
    source = dict(zip((*PRECESSING_PARAMETERS[:-1], "snr"), values, strict=True))
    made = tp.inject("ligo-precessing", source, detectors=[detector], sample_rate=2048, seed=seed)
    assert not problem.observe(made.data, made.time, None).event.notices
    spoilt = with_blip(made.data[detector], made.time - TIME + 0.2)
    assert problem.observe(spoilt, made.time, None).event.notices
