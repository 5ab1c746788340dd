from dataclasses import replace

import numpy as np
import pytest

import tfpercival as tp
from benchmarks.support.lisabeta_signals import noise
from tfpercival.instruments.tdi_noise import SANGRIA
from tfpercival.lisa.data.conditioning import condition, levels_of, with_noise
from tfpercival.lisa.data.glitches import find_glitches, remove_glitches

DAY = 86400
TIME = 6 * DAY


def noise_series(generation=1, dt=10.0):
    return tp.TdiSeries(noise(round(7 * DAY / dt), dt, generation, seed=0), 0.0, dt, "The noise")


@pytest.mark.parametrize("generation", [1, 2])
def test_the_generation_and_the_level_are_told_from_the_noise(generation):
    series = noise_series(generation)
    spectrum = condition(
        replace(series, channels=2 * series.channels), TIME, None
    ).stretch.filter.spectrum
    frequencies = np.geomspace(1e-3, 0.02, 20)
    ratios = spectrum.psd(frequencies) / SANGRIA.psd(frequencies, generation)
    assert spectrum.generation == generation
    mistaken = condition(replace(series, generation=3 - generation), TIME, None)
    assert mistaken.stretch.filter.spectrum.likelier_generation() == generation
    np.testing.assert_allclose(ratios, 4, rtol=0.3)
    assert ratios.mean() == pytest.approx(4, rel=0.05)


def test_a_gap_does_not_ring_and_a_glitch_is_cut_out():
    series = noise_series()
    series.channels[:, 20_000:22_000] = np.nan
    series.channels[0, 40_000:40_003] += 200 * np.nanstd(series.channels[0])
    cleaned = remove_glitches(condition(series, TIME, "sangria").stretch, None)
    assert [glitch.time + TIME for glitch in cleaned.removed] == [pytest.approx(400_000, abs=200)]
    assert abs(cleaned.residual).max() < 5
    assert cleaned.residual[0, 22_000:25_000].std() == pytest.approx(
        cleaned.residual[0, 5000:15_000].std(), rel=0.05
    )


@pytest.mark.parametrize(
    ("change", "time", "psd", "words"),
    [
        ({}, -5.0, None, "The noise runs from 0 to 604800 s, and the time -5 lies outside"),
        ({}, 60 * DAY, None, "up to 30 days after"),
        ({}, 3600.0, None, "has 1.0 hours of data"),
        ({"dt": 100.0}, TIME, None, "Check the unit of its times"),
        ({}, TIME, "lisa", "The noise models are sangria and SciRDv1"),
        ({}, TIME, {"X": None}, "are for A, E and T"),
    ],
)
def test_refusals(change, time, psd, words):
    with pytest.raises(tp.InputError, match=words):
        condition(replace(noise_series(), **change), time, psd)


def test_data_in_hertz_are_refused():
    series = noise_series()
    in_hertz = replace(series, channels=2.8e14 * series.channels)
    with pytest.raises(tp.InputError, match="other units than fractional frequency"):
        condition(in_hertz, TIME, None)
    with pytest.raises(tp.InputError, match="must be TDI in fractional frequency"):
        condition(replace(in_hertz, generation=1), TIME, None)


def test_frequent_gaps_do_not_bias_the_noise():
    series = replace(noise_series(), generation=1)
    series.channels[:, ::1000] = np.nan
    stretch = condition(series, TIME, None).stretch
    for _ in range(2):
        stretch = with_noise(stretch, levels_of(stretch, stretch.whitened_data))
    frequencies = np.geomspace(2e-4, 1e-3, 20)
    ratios = stretch.filter.spectrum.psd(frequencies) / SANGRIA.psd(frequencies, 1)
    assert ratios[:2].mean() == pytest.approx(1, abs=0.1)


def test_a_t_that_is_dead_is_dropped_and_a_noisy_one_is_measured_despite_a_named_model():
    series = noise_series()
    dead, noisy = (replace(series, channels=series.channels * [[1], [1], [k]]) for k in (0, 10))
    assert len(condition(dead, TIME, None).stretch.samples) == 2
    frequencies = np.array([5e-3])
    psd = condition(noisy, TIME, "sangria").stretch.filter.spectrum.psd(frequencies)
    np.testing.assert_allclose(psd / SANGRIA.psd(frequencies, 1), [[1], [1], [100]], rtol=0.15)


def test_short_gaps_leave_the_second_generation_white():
    series = replace(noise_series(2), generation=2)
    for first, length in zip(range(5000, 50_000, 5000), 3 ** np.arange(7), strict=False):
        series.channels[:, first : first + length] = np.nan
    stretch = condition(series, TIME, "sangria").stretch
    assert find_glitches(stretch, stretch.whitened_data) == []
    for shapes in stretch.tails[-1].shapes:
        np.testing.assert_allclose(shapes @ shapes.T, np.eye(len(shapes)), atol=1e-6)
