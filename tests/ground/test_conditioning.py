import dataclasses

import numpy as np
import pytest

import tfpercival as tp
from tests.ground.injections import BAND, TIME, blip, psd, with_samples
from tfpercival.core.warnings import codes_of
from tfpercival.ground.conditioning.segments import Plan, band_for, conditioned, grid_of
from tfpercival.instruments.spectra import whitened_series


def condition(series, band=BAND, before=8.0):
    (segment,) = conditioned({"H1": (series, psd)}, TIME, Plan(band, before))
    return segment


def whitened_spectrum(series):
    segment = condition(series)
    return (segment.strain * np.sqrt(segment.weights))[: 400 * 32]


@pytest.mark.parametrize(
    ("rate", "start"), [(880, -20.0), (2048, -17.00031), (4096, -9.7), (16384, -28.1234567)]
)
def test_sample_rate_and_start_do_not_matter(inject, rate, start):
    ours = whitened_spectrum(inject("H1", rate=rate, start=start))
    reference = whitened_spectrum(inject("H1"))
    assert np.linalg.norm(ours - reference) < 0.02 * np.linalg.norm(reference)


@pytest.mark.parametrize(
    ("damage", "messages"),
    [
        ((-2.5, -1.9, blip(-2.2)), ["2.20 s before the event, was removed from H1.hdf5"]),
        ((-12, -9, lambda s, t: np.nan), []),
    ],
)
def test_a_glitch_or_a_distant_gap_leaves_the_answer(ligo, clean, damage, messages):
    (hanford, livingston), reference = clean
    result = ligo.refine(
        [with_samples(hanford, *damage), livingston],
        time=TIME,
        psd=psd,
        seed=0,
        effective_sample_size=500,
    )
    assert len(result.warnings) == len(messages) and all(
        m in w for m, w in zip(messages, result.warnings, strict=True)
    )
    assert result.log_bayes_factor == pytest.approx(reference.log_bayes_factor, abs=2.5)
    assert (
        abs(result.samples["chirp_mass"].mean() - reference.samples["chirp_mass"].mean())
        < 0.4 * reference.samples["chirp_mass"].std()
    )


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda s: s, {"time": TIME + 100}, "lies outside H1.hdf5"),
        (lambda s: s, {"time": TIME + 315964782}, "Unix time"),
        (lambda s: s, {"time": None}, "--time"),
        (lambda s: s, {"time": TIME - 19.2}, "too little data"),
        (lambda s: with_samples(s, -0.9, -0.5, lambda x, t: np.nan), {}, "gap of NaN"),
        (lambda s: with_samples(s, -30, -4, lambda x, t: np.nan), {}, "--psd"),
        (lambda s: dataclasses.replace(s, strain=s.strain * 1e21), {}, "wrong units"),
        (lambda s: dataclasses.replace(s, detector=None), {}, "does not name its detector"),
        (lambda s: {"L1": s}, {}, "is from H1"),
        (lambda s: [s, s], {}, "both from H1"),
        (
            lambda s: s,
            {"psd": tp.NoiseCurve(np.array([60.0, 900]), np.full(2, 1e-46))},
            "covers 60 to 900 Hz",
        ),
    ],
)
def test_bad_data(ligo, clean, change, options, cause):
    with pytest.raises(tp.InputError, match=cause):
        ligo.posterior(change(clean[0][0]), **{"time": TIME} | options)


@pytest.mark.parametrize("before", [2, 3])
def test_a_segment_of_four_seconds_gives_the_same_answer(ligo, clean, before):
    data, reference = clean
    short = [with_samples(s, -99, -before, lambda x, t: np.nan) for s in data]
    short = [with_samples(s, 4 - before, 99, lambda x, t: np.nan) for s in short]
    result = ligo.refine(short, time=TIME, psd=psd, seed=0, effective_sample_size=300)
    assert result.log_bayes_factor == pytest.approx(reference.log_bayes_factor, abs=2)


def test_glitches_that_are_too_many_to_inpaint_are_cut_out(inject):
    series = inject("H1")
    for at in [*np.arange(-7.9, -0.9, 0.4), 1.0, 1.5]:
        series = with_samples(series, at - 0.1, at + 0.1, blip(at, 1e-20))
    segment = condition(series)
    assert abs(whitened_series(segment.strain, segment.weights)[segment.flat]).max() < 6.5
    assert set(codes_of(segment.warnings)) == {"glitch-removed"}


def test_a_signal_of_minutes_that_reaches_2048_hz_keeps_its_spectrum():
    band = band_for(20, 2048, longest_signal=170)
    f = grid_of(band)
    inspiral = tp.taylorf2(np.array([[1.22, 0.25, 0, 0]]), np.maximum(f, 10))[0]
    signal = (
        1e-21
        * inspiral
        * np.sin(np.pi / 2 * np.clip((np.minimum(f, 2020 - f) - 20) / 4, 0, 1)) ** 2
    )
    strain = np.fft.irfft(signal * np.exp(-2j * np.pi * f * 200), 256 * 8192) * 8192
    segment = condition(tp.TimeSeries(strain, TIME - 200, 1 / 8192), band, 170)
    assert (band.df, f[-1]) == (1 / 256, 2048)
    assert np.all(segment.weights[(f >= 20) & (f < 2048)] > 0)
    np.testing.assert_allclose(
        segment.strain[f > 30], signal[f > 30], atol=1e-3 * abs(signal[f > 1900]).max()
    )
