import numpy as np
import pytest

import tfpercival as tp
from tests.ground.injections import SOURCE, TIME, psd
from tfpercival.cli.main import main

SKY = {"ra": SOURCE["ra"], "dec": SOURCE["dec"]}
QUICK = {"time": TIME, "psd": psd, "seed": 0, "effective_sample_size": 500}


@pytest.mark.parametrize("waveform", [False, "IMRPhenomXP"])
def test_fixing_the_sky_gives_the_evidence_that_its_posterior_density_implies(
    ligo, inject, waveform
):
    """The ratio of the evidences is that of the posterior to the prior there (Savage-Dickey).

    One detector's posterior is so broad that a cap of 0.3 rad measures its density.
    """
    data = [inject("H1")]
    free = ligo.refine(data, **QUICK | {"effective_sample_size": 10_000})
    fixed = ligo.refine(data, prior=tp.Prior(**SKY), waveform=waveform, **QUICK)
    ra, dec = free.samples["ra"], free.samples["dec"]
    cosine = np.sin(dec) * np.sin(SKY["dec"])
    cosine += np.cos(dec) * np.cos(SKY["dec"]) * np.cos(ra - SKY["ra"])
    ratio = np.mean(cosine > np.cos(0.3)) / ((1 - np.cos(0.3)) / 2)
    assert fixed.log_bayes_factor - free.log_bayes_factor == pytest.approx(np.log(ratio), abs=0.2)
    assert set(fixed.samples["ra"]) == {SKY["ra"]} and set(fixed.samples["dec"]) == {SKY["dec"]}
    assert fixed.warnings == []


def test_a_narrow_distance_gives_the_evidence_that_its_posterior_share_implies(ligo, clean):
    data, free = clean
    distances = free.samples["luminosity_distance"]
    low, middle, high = np.quantile(distances, [0.4, 0.5, 0.6])
    result = ligo.refine(data, prior=tp.Prior(luminosity_distance=(middle, middle + 1)), **QUICK)
    prior_density = np.exp(ligo.prior.marginals["luminosity_distance"].log_prob(middle))
    expected = np.log(0.2 / (high - low) / prior_density)
    assert result.log_bayes_factor - free.log_bayes_factor == pytest.approx(expected, abs=0.25)


def test_a_file_may_state_only_the_host(ligo, clean, tmp_path):
    bilby = pytest.importorskip("bilby")
    lines = [
        "ra = 2.1",
        "dec = DeltaFunction(peak=-0.6)",
        "luminosity_distance = Uniform(1000, 1200)",
    ]
    (tmp_path / "host.prior").write_text("\n".join(lines))
    result = ligo.refine(clean[0], prior=tp.read_prior(tmp_path / "host.prior"), **QUICK)
    samples = result.samples
    assert (
        samples["luminosity_distance"].min() >= 1000
        and samples["luminosity_distance"].max() <= 1200
    )
    result.to_bilby(tmp_path / "result.json")
    priors = bilby.read_in_result(tmp_path / "result.json").priors
    assert priors["ra"].peak == 2.1
    expected = priors.ln_prob({name: samples[name][0] for name in priors.non_fixed_keys})
    assert samples["log_prior"][0] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ({"ra": 2.1, "luminosity_distance": (10, 90)}, "both ra and dec"),
        ({"ra": (1, 2), "dec": 0.3}, "both ra and dec"),
        ({"ra": 197.45, "dec": -23.38}, "radians"),
    ],
)
def test_a_bad_position_is_refused(ligo, clean, entries, cause):
    with pytest.raises(tp.InputError, match=cause):
        ligo.refine(clean[0], prior=tp.Prior(**entries), **QUICK)


def test_a_model_is_not_fitted_for_one_position():
    with pytest.raises(tp.InputError, match="whole sky"):
        tp.fit(tp.Prior(**tp.ground_prior().to_json(), **SKY))


def test_a_sky_map_of_a_fixed_position_is_refused_before_any_work(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    made = tp.inject("ligo-bbh", {"chirp_mass": 25, "mass_ratio": 0.6, "snr": 20}, seed=0)
    (tmp_path / "host.prior").write_text("ra = 2.1\ndec = -0.6")
    flags = ["--time", made.time, "--refine", "--prior", "host.prior", "--skymap", "map.fits"]
    assert main(list(map(str, ["infer", "ligo-bbh", *made.save("strain"), *flags]))) == 2
    printed = capsys.readouterr()
    assert "fixes ra and dec" in printed.err and not printed.out
