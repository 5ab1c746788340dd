"""From TDI data that lisabeta makes to the answer."""

from dataclasses import replace

import numpy as np
import pytest

import tfpercival as tp
from benchmarks.support.lisabeta_signals import (
    DAY,
    delay_at_lisa,
    noise,
    passing,
    spectra,
    tdi_series,
)
from tests.lisa.mergers import MERGER
from tfpercival.instruments.tdi_noise import SANGRIA
from tfpercival.lisa.checks import event_warnings
from tfpercival.lisa.data.glitches import Glitch
from tfpercival.lisa.least_squares.climbing import climb
from tfpercival.lisa.least_squares.other_peaks import with_other_spins
from tfpercival.lisa.search import rough_fits

TIME = MERGER["coalescence_time"] + 2000
SHORT = {"days": 4, "dt": 10.0}


def assert_holds_the_truth(result, names, source=MERGER):
    for name in names:
        low, high = np.quantile(result.samples[name], [0.002, 0.998])
        assert low < source[name] < high, name


def test_all_eleven_parameters_through_a_gap_and_a_glitch(mbhb, tmp_path):
    data = tdi_series(MERGER, generation=2, **SHORT)
    data.channels[:, 20_000:21_000] = np.nan
    data.channels[1, 30_000] += 100 * np.nanstd(data.channels[1])
    result = mbhb.refine(data, time=TIME, effective_sample_size=1000, seed=0)
    assert set(result.warning_codes) == {"missing-data", "glitch-removed"}
    assert result.provenance["data"]["generation"] == 2
    assert result.provenance["waveform"] == "LALSimulation IMRPhenomXHM"
    assert_holds_the_truth(result, MERGER)
    assert result.samples["chirp_mass"].std() < 1e-3 * MERGER["chirp_mass"]
    assert result.plot_sky().axes[0].get_xlabel() == "Ecliptic longitude"
    found = result.reconstruction
    # The band ends at 76% of the Nyquist frequency, and holds that share of white noise's variance.
    assert found.residual.std() == pytest.approx(np.sqrt(0.76), abs=0.05)
    assert abs(found.data).max() > 100
    assert np.std(found.data - found.band[1]) == pytest.approx(1, abs=0.25)
    result.save(tmp_path / "result.h5")
    assert tp.load_result(tmp_path / "result.h5").provenance == result.provenance


def test_each_samples_likelihood_is_lisabetas(mbhb):
    source = MERGER | {"luminosity_distance": 1.2e5}
    data = replace(tdi_series(source, "IMRPhenomD", seed=None, **SHORT), generation=1)
    settings = {"psd": "sangria", "waveform": "IMRPhenomD", "seed": 0}
    # About 2% of the first rounds' draws count, so a smaller goal may or may not get a warning.
    result = mbhb.refine(data, time=TIME, effective_sample_size=2000, **settings)
    assert result.warning_codes == ["noiseless"]
    frequencies = np.geomspace(passing(source, SHORT["days"] * DAY), 0.03, 3000)
    scales = np.sqrt(4 * np.gradient(frequencies) / SANGRIA.psd(frequencies, 1))

    def whitened(each, delay):
        later = each["coalescence_time"] - source["coalescence_time"]
        strain = spectra(each, frequencies, "IMRPhenomD", delay=delay)
        return scales * strain * np.exp(-2j * np.pi * frequencies * later)

    truth = whitened(source, 0.0)
    rows = [{name: result.samples[name][row] for name in source} for row in range(200)]
    # LISA moves on while a wave comes from the barycentre, which lisabeta leaves out unless told.
    falls = [np.linalg.norm(whitened(row, delay_at_lisa(row)) - truth) ** 2 / 2 for row in rows]
    heights = result.samples["log_likelihood"][:200] + falls
    np.testing.assert_allclose(heights, heights.mean(), atol=0.2, rtol=0)
    assert heights.mean() == pytest.approx(np.linalg.norm(truth) ** 2 / 2, rel=1e-3)


def test_the_time_of_a_merger_is_foretold_from_data_before_a_gap(mbhb):
    data = tdi_series(MERGER | {"luminosity_distance": 5e3}, **SHORT)
    hours = (data.start + data.dt * np.arange(data.channels.shape[1]) - TIME) / 3600
    data.channels[:, (hours > -8) & (hours < 2)] = np.nan
    result = mbhb.refine(data, time=TIME, effective_sample_size=300, seed=0)
    assert_holds_the_truth(result, ["coalescence_time", "ecliptic_latitude", "chirp_mass"])
    assert result.samples["coalescence_time"].std() < 1800


def test_the_data_choose_the_waveform(mbhb):
    """IMRPhenomXHM fits these data too, by turning face-on at the wrong distance."""
    source = MERGER | {"luminosity_distance": 1.2e5}
    data = tdi_series(source, "IMRPhenomD", **SHORT)
    result = mbhb.refine(data, time=TIME, effective_sample_size=300, seed=0)
    assert result.provenance["waveform"] == "LALSimulation IMRPhenomD"
    assert result.provenance["waveform_log_evidences"]["LALSimulation IMRPhenomXHM"] < 0
    assert_holds_the_truth(result, ["luminosity_distance", "theta_jn", "mass_ratio"], source)


def test_a_named_waveform_is_kept_and_reported_if_it_is_wrong(mbhb):
    data = tdi_series(MERGER, "IMRPhenomD", **SHORT)
    assert mbhb.posterior(data, time=TIME, waveform="IMRPhenomXHM").warning_codes == ["bad-fit"]


def test_louder_mergers_before_it_and_after_the_data_are_subtracted(mbhb):
    source = MERGER | {"luminosity_distance": 1.2e5}
    alone = tdi_series(source, "IMRPhenomD", **SHORT)
    channels = alone.channels.copy()
    delays = (-0.4 * DAY, 1.5 * DAY)
    for delay, mass in zip(delays, (9e5, 7e5), strict=True):
        other = MERGER | {"chirp_mass": mass, "luminosity_distance": 8e3, "psi": 0.3}
        other["coalescence_time"] += delay
        series = tdi_series(other, "IMRPhenomD", days=4 + delay / DAY, dt=10.0, seed=None)
        channels[:, : series.channels.shape[1]] += series.channels[:, : channels.shape[1]]
    clean, crowded = (
        mbhb.problem.observe(data, TIME, "sangria", "IMRPhenomD")
        for data in (alone, replace(alone, channels=channels))
    )
    assert clean.exact_warnings == []
    assert [each.code for each in crowded.exact_warnings] == ["other-signal"]
    times = [each["time"] for each in crowded.event.describe()["subtracted"]]
    assert times == pytest.approx(MERGER["coalescence_time"] + np.array(delays), abs=3600)
    # In eleven dimensions, most of a posterior lies further below its peak than this.
    fits = np.array([clean.event.best, crowded.event.best])
    assert np.ptp(clean.event.full_log_likelihood(fits)) < 3


def test_a_signal_is_found_whose_higher_modes_outshine_the_dominant_one(mbhb):
    source = MERGER | {"chirp_mass": 2.6e6, "chi_1": 0.7, "chi_2": 0.8, "theta_jn": 1.1}
    data = tdi_series(source | {"luminosity_distance": 1.4e5}, **SHORT)
    posterior = mbhb.posterior(data, time=TIME, waveform=True)
    assert posterior.warning_codes == []
    assert posterior.quantile(0.5)[0] == pytest.approx(2.6e6, rel=0.01)


@pytest.fixture(scope="module")
def unequal(mbhb):
    """An event whose higher modes hold over half of its power. No other strip is tried for it."""
    source = {
        "chirp_mass": 6.28e5, "mass_ratio": 0.143, "chi_1": -0.783, "chi_2": 0.606,
        "luminosity_distance": 6.6e4, "theta_jn": 1.315, "ecliptic_longitude": 6.026,
        "ecliptic_latitude": -0.264, "psi": 1.736, "phase": 3.732, "coalescence_time": 3.539e7,
    }  # fmt: skip
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rough_fits, "_MOST_TRIES", 0)
        return mbhb.problem.observe(tdi_series(source, **SHORT), 3.539e7, None, True).event


def test_a_signal_is_found_whose_higher_modes_mislead_the_templates(unequal):
    assert unequal.chirp.values["mass_ratio"] == pytest.approx(0.143, abs=0.01)
    assert "bad-fit" not in [each.code for each in event_warnings(unequal)]


def test_a_glitch_on_the_merger_is_reported_as_such(unequal):
    def is_reported(delay):
        glitch = Glitch(time=unequal.chirp.time + delay, sigma=50.0, hole=slice(0, 1))
        event = replace(unequal, cleaned=unequal.cleaned._replace(removed=[glitch]))
        return any("at the merger itself" in each for each in event_warnings(event))

    assert is_reported(20.0) and not is_reported(5000.0)


def test_both_solutions_for_the_spins_of_nearly_equal_masses_are_kept(mbhb):
    source = MERGER | {"chirp_mass": 9e6, "mass_ratio": 0.98, "chi_1": -0.8, "chi_2": 0.4}
    source |= {"luminosity_distance": 1.2e5, "theta_jn": 2.65}
    data = replace(tdi_series(source, seed=None, **SHORT), generation=1)
    result = mbhb.refine(data, time=TIME, psd="sangria", effective_sample_size=200, seed=0)
    assert 0.03 < np.mean(result.samples["chi_1"] > -0.5) < 0.97


def test_a_narrow_peak_is_found_where_an_odd_mode_jumps_about(mbhb):
    """The source is like one of the LISA Data Challenge's Sangria."""
    source = {
        "chirp_mass": 1.0325e6, "mass_ratio": 0.918, "chi_1": -0.62, "chi_2": 0.243,
        "luminosity_distance": 4.2e4, "theta_jn": 1.86, "ecliptic_longitude": 1.3,
        "ecliptic_latitude": -0.32, "psi": 0.25, "phase": 5.2, "coalescence_time": 2.44e7,
    }  # fmt: skip
    event = mbhb.problem.observe(tdi_series(source, **SHORT), 2.44e7, None, True).event
    assert event.chirp.values["mass_ratio"] == pytest.approx(0.918, abs=0.01)
    compressed, _ = event.compressed.log_likelihood_and_snr(event.best[None])
    assert compressed == pytest.approx(event.full_log_likelihood(event.best[None]), abs=0.2)
    model = event.compressed.model
    start = event.peaks.points[:1].copy()
    start[0, 0] += 0.04
    lesser = climb(model, start, 40, event.peaks.covariance[:1])
    best = event.peaks.misfit[0]
    assert lesser.misfit[0] > best + 100
    assert with_other_spins(model, lesser).misfit[0] < best + 10


def test_the_network_alone_warns_of_a_waveform_that_it_has_not_learned(mbhb):
    data = tdi_series(MERGER, "IMRPhenomD", **SHORT)
    (warning,) = mbhb.posterior(data, time=TIME, waveform="IMRPhenomD").warnings
    assert warning.code == "inaccurate" and "Use refine" in warning


def test_noise_alone_is_no_signal(mbhb):
    data = tp.TdiSeries(noise(30_000, 10.0, 1, seed=1), 0.0, 10.0)
    assert mbhb.posterior(data, time=2.5e5, waveform="IMRPhenomD").warning_codes[0] == "no-signal"


def test_refusals(mbhb, lisa_strain):
    data = tp.TdiSeries(np.zeros((2, 10)), 0.0, 10.0)
    with pytest.raises(tp.InputError, match="takes LISA's TDI channels"):
        mbhb.posterior(lisa_strain(), time=TIME)
    with pytest.raises(tp.InputError, match="needs the time of the merger"):
        mbhb.posterior(data)
    with pytest.raises(tp.InputError, match="one of IMRPhenomXHM, IMRPhenomXAS, IMRPhenomD"):
        mbhb.refine(data, time=TIME, waveform="IMRPhenomXPHM")
    with pytest.raises(tp.InputError, match="chirp_mass must lie from 50000 to"):
        tp.fit(tp.Prior(chirp_mass=(1e4, 1e5), mass_ratio=(0.5, 1), luminosity_distance=(1e3, 1e4)))


def test_an_injection_has_its_defaults_and_lalsimulation_prints_nothing(capfd):
    source = {"chirp_mass": 8e6, "mass_ratio": 0.7, "snr": 300}
    plain, timed, turned = (
        tp.inject("lisa-mbhb", source | given, sample_rate=0.1, seed=0).truth
        for given in ({}, {"coalescence_time": 2e7}, {"phase": 1.0})
    )
    assert (timed["coalescence_time"], timed["phase"]) == (2e7, plain["phase"])
    assert (turned["coalescence_time"], turned["phase"]) == (1e7, 1.0)
    assert capfd.readouterr() == ("", "")
