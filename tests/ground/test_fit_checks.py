import dataclasses

import pytest

from tests.ground.injections import SOURCE, TIME, blip, psd, with_samples


def test_a_burst_in_every_detector_is_reported_and_kept(ligo, clean):
    data = [with_samples(series, -0.4, -0.2, blip(-0.3, 5e-22)) for series in clean[0]]
    first, second = ligo.posterior(data, time=TIME, psd=psd).warnings
    assert first.code == second.code == "glitch-on-signal"
    assert first.startswith("H1.hdf5") and "at -0.30 s" in first


@pytest.mark.parametrize("offset", [0.03, -1.0, 18.0])
def test_a_wrong_clock_is_measured(ligo, inject, offset):
    livingston = inject("L1", start=-25.0)
    late = dataclasses.replace(livingston, start=livingston.start + offset)
    messages = ligo.posterior([inject("H1"), late], time=TIME, psd=psd).warnings
    (message,) = (m for m in messages if m.code == "time-offset")
    assert abs(float(message.split("offset of ")[1].split()[0])) == pytest.approx(
        abs(offset), abs=0.02
    )


def test_a_glitch_does_not_hide_a_wrong_clock(ligo, inject):
    glitchy = with_samples(inject("L1", start=-25.0), -19.2, -18.8, blip(-19, 3e-21))
    late = dataclasses.replace(glitchy, start=glitchy.start + 1)
    assert "time-offset" in ligo.posterior([inject("H1"), late], time=TIME, psd=psd).warning_codes


def test_a_wrong_time_is_not_blamed_on_a_detector(ligo, clean):
    codes = ligo.posterior(clean[0], time=TIME + 0.17, psd=psd).warning_codes
    assert "louder-nearby" in codes and not {"time-offset", "glitch-on-signal"} & set(codes)


def test_detectors_that_hold_different_signals(ligo, inject):
    other = SOURCE | {"chirp_mass": 9.0, "luminosity_distance": 400.0}
    posterior = ligo.posterior([inject("H1"), inject("L1", other)], time=TIME, psd=psd)
    assert "detectors-disagree" in posterior.warning_codes


def test_a_loud_signal_in_one_of_two_like_detectors(ligo, inject):
    loud = inject("H1", SOURCE | {"luminosity_distance": 500.0})
    silent = inject("L1", SOURCE | {"luminosity_distance": 1e7})
    (message,) = ligo.posterior([loud, silent], time=TIME, psd=psd).warnings
    assert message.code == "detectors-disagree" and "may be a glitch" in message


def test_a_signal_lighter_than_the_prior_fits_badly(ligo, inject):
    light = SOURCE | {"chirp_mass": 5.7, "mass_ratio": 0.9, "luminosity_distance": 150.0}
    light |= {"chi_1": 0.0, "chi_2": 0.0}
    posterior = ligo.posterior([inject("H1", light), inject("L1", light)], time=TIME, psd=psd)
    assert any("edge" in text and "of chirp_mass" in text for text in posterior.warnings)


def test_times_that_no_sky_position_gives(ligo, inject):
    """Each detector's delay from H1 is possible, but L1 and V1 lie too far apart in time."""
    loud = SOURCE | {"luminosity_distance": 700.0}
    data = [inject(name, loud) for name in ("H1", "L1", "V1")]
    event = ligo.problem.observe(data, TIME, psd).event
    shifts = event.template.times[0] - event.template.times + [0, 0.009, -0.026]
    moved = [
        dataclasses.replace(series, start=series.start + shift)
        for series, shift in zip(data, shifts, strict=True)
    ]
    result = ligo.refine(moved, time=TIME, psd=psd, seed=0, effective_sample_size=20)
    assert "detectors-disagree" in result.warning_codes
