import dataclasses
import sys

import numpy as np
import pytest

import tfpercival as tp
from tests.data.full_disk import files_limited_to
from tfpercival.priors.names import label


@pytest.fixture(scope="module")
def result(model, lisa_strain):
    return model.refine(lisa_strain(), seed=3, effective_sample_size=200)


def test_derived_masses(result):
    m1 = result.samples["mass_1"]
    m2 = result.samples["mass_2"]
    np.testing.assert_allclose((m1 * m2) ** 0.6 / (m1 + m2) ** 0.2, result.samples["chirp_mass"])
    assert np.all(m1 >= m2) and np.all(result.samples["chi_eff"] == 0)


def test_an_angle_that_straddles_zero_is_summarised_in_one_piece(result):
    random = np.random.default_rng(0)
    near_zero = random.normal(-0.02, 0.1, 20_000)
    flat = random.uniform(0, 2 * np.pi, 20_000)
    samples = {"ra": near_zero % (2 * np.pi), "psi": -near_zero % np.pi, "phase": flat}
    table = dataclasses.replace(result, samples=samples).summary()
    for name, middle in (("ra", 2 * np.pi - 0.02), ("psi", 0.02)):
        expected = {"mean": middle, "std": 0.1, "median": middle}
        expected |= {"lower": middle - 0.1645, "upper": middle + 0.1645}
        assert table[name] == pytest.approx(expected, abs=0.005)
    assert table["phase"]["median"] == pytest.approx(np.median(flat))


def test_saved_result_loads_whole(result, tmp_path):
    for _ in range(2):
        result.save(tmp_path / "r.h5")
    loaded = tp.load_result(tmp_path / "r.h5")
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(result))
    assert loaded.provenance["model"]["name"] == "lisa-nonspinning"
    assert loaded.provenance["seed"] == 3 and "tensorflow" in loaded.provenance["versions"]
    (tmp_path / "strain.h5").write_text("mine")
    with pytest.raises(tp.InputError, match="not replaced"):
        result.save(tmp_path / "strain.h5")


def test_log_densities_of_each_sample(result, model, lisa_strain):
    strain = lisa_strain()
    weights = 4 * np.diff(strain.frequencies)[0] / tp.lisa_psd(strain.frequencies)
    first = {name: values[0] for name, values in result.samples.items()}
    theta = [[first["chirp_mass"], first["symmetric_mass_ratio"], 0, 0]]
    signal = tp.taylorf2(np.array(theta), strain.frequencies)[0]
    signal *= first["snr"] / np.sqrt(weights @ abs(signal) ** 2)
    exact = weights @ (abs(strain.strain) ** 2 - abs(strain.strain - signal) ** 2) / 2
    assert first["log_likelihood"] == pytest.approx(exact, abs=0.05)
    assert first["log_prior"] == pytest.approx(-np.log(2.1e5 * 0.05 * 8))
    assert "log_likelihood" not in result.summary()


def test_result_of_format_2_keeps_the_codes_of_its_warnings(saved):
    result = tp.load_result(saved / "result-2.h5")
    assert result.warning_codes[0] == result.warnings[0].code == "too-loud"
    assert np.isfinite(result.samples["log_likelihood"]).all()


def test_pandas_arviz_and_csv(result, tmp_path):
    pytest.importorskip("arviz")
    np.testing.assert_array_equal(result.to_pandas()["snr"], result.samples["snr"])
    np.testing.assert_array_equal(result.to_arviz().posterior["snr"][0], result.samples["snr"])
    result.to_csv(tmp_path / "r.csv")
    np.testing.assert_array_equal(
        np.genfromtxt(tmp_path / "r.csv", delimiter=",", names=True)["snr"], result.samples["snr"]
    )


@pytest.mark.parametrize("name", ["r.json", "r.hdf5"])
def test_bilby_opens_it(result, tmp_path, name):
    bilby = pytest.importorskip("bilby")
    result.to_bilby(tmp_path / name)
    theirs = bilby.read_in_result(str(tmp_path / name))
    np.testing.assert_array_equal(theirs.posterior["mass_1"], result.samples["mass_1"])
    assert (theirs.log_bayes_factor, theirs.priors["snr"].maximum) == (result.log_bayes_factor, 16)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def exported(result, folder):
    result.to_bilby(folder / "r.json")
    return pytest.importorskip("bilby").read_in_result(str(folder / "r.json"))


def test_bilby_reweights_it(saved, tmp_path):
    """This result has derived columns and a calibration."""
    bilby = pytest.importorskip("bilby")
    theirs = exported(tp.load_result(saved / "result-3.h5"), tmp_path)
    expected = np.where(theirs.posterior["a_1"] < 0.495, 2, 0)
    slower = theirs.priors.copy()
    slower["a_1"] = bilby.core.prior.Uniform(0, 0.495)
    after, weights, *_ = bilby.core.result.reweight(theirs, new_prior=slower, verbose_output=True)
    np.testing.assert_allclose(weights, expected, rtol=0.05)
    assert after.posterior["a_1"].max() < 0.495 and "mass_1_source" in after.posterior


@pytest.mark.parametrize(
    ("masses", "name", "highest"),
    [
        (
            {"chirp_mass": (8, 50), "mass_ratio": (0.2, 1), "mass_1": tp.Constraint(5, 45)},
            "mass_1",
            45,
        ),
        ({"mass_1": (5, 50), "mass_2": (5, 50)}, "mass_ratio", 1),
    ],
)
def test_bilby_keeps_the_bounds_on_the_masses(result, tmp_path, masses, name, highest):
    bilby = pytest.importorskip("bilby")
    provenance = result.provenance | {"prior": tp.Prior(**masses).to_json()}
    draws = exported(dataclasses.replace(result, provenance=provenance), tmp_path).priors.sample(
        999
    )
    assert (
        0.8 * highest < bilby.gw.conversion.generate_mass_parameters(draws)[name].max() <= highest
    )


@pytest.mark.parametrize("largest", [900, 0], ids=["two stars", "a black hole"])
def test_bilby_s_conversion_leaves_the_deformabilities(result, tmp_path, largest):
    conversion = pytest.importorskip("bilby.gw.conversion")
    masses = [result.samples[name] for name in ("mass_1", "mass_2")]
    tides = np.random.default_rng(0).random((2, len(masses[0]))) * [[largest], [2000]]
    columns = dict(zip(("lambda_1", "lambda_2"), tides, strict=True))
    columns["lambda_tilde"] = conversion.lambda_1_lambda_2_to_lambda_tilde(*tides, *masses)
    theirs = exported(dataclasses.replace(result, samples=result.samples | columns), tmp_path)
    after = conversion.convert_to_lal_binary_neutron_star_parameters(theirs.posterior)[0]
    np.testing.assert_allclose([after["lambda_1"], after["lambda_2"]], tides, rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("save", "r.h5"),
        ("to_csv", "r.csv"),
        ("to_bilby", "r.json"),
        ("to_bilby", "r.hdf5"),
        ("to_skymap", "r.fits"),
        ("plot_sky", "r.png"),
    ],
)
def test_a_full_disk_is_named_and_leaves_the_earlier_file_whole(saved, tmp_path, method, name):
    write = getattr(tp.load_result(saved / "result-3.h5"), method)
    write(tmp_path / name)
    before = (tmp_path / name).read_bytes()
    cause = f"{name} could not be written"
    with files_limited_to(len(before) * 9 // 10), pytest.raises(OSError, match=cause):
        write(tmp_path / name)
    assert (tmp_path / name).read_bytes() == before and len(list(tmp_path.iterdir())) == 1


def test_users_names_stay_text(result, tmp_path):
    dataclasses.replace(result, samples={"=1+1": np.ones(2)}).to_csv(tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_text().startswith("'=1+1")
    assert label("$x^$") == r"\$x^\$"


def test_missing_extra_is_named(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"\.\[results\]"):
        result.to_arviz()


def test_result_of_format_3_keeps_its_reconstruction(saved, tmp_path):
    result = tp.load_result(saved / "result-3.h5")
    assert result.reconstruction.channels == ["H1", "L1"]
    assert result.reconstruction.residual.std() == pytest.approx(1, abs=0.1)
    result.save(tmp_path / "r.h5")
    again = tp.load_result(tmp_path / "r.h5")
    np.testing.assert_equal(dataclasses.asdict(again), dataclasses.asdict(result))


def test_pesummary_reads_the_bilby_file(saved, tmp_path):
    reader = pytest.importorskip("pesummary.io")
    result = tp.load_result(saved / "result-3.h5")
    result.to_bilby(tmp_path / "r.json")
    theirs = reader.read(str(tmp_path / "r.json"))
    stated = theirs.extra_kwargs["meta_data"]
    assert (stated["approximant"], stated["f_ref"], stated["IFOs"]) == (
        "IMRPhenomXPHM",
        20,
        "H1 L1",
    )
    assert theirs.injection_parameters["chirp_mass"] == 25
    theirs.generate_all_posterior_samples(regenerate=["chi_p"], disable_remnant=True)
    for name in ("chi_p", "log_prior"):
        np.testing.assert_allclose(theirs.samples_dict[name], result.samples[name], rtol=1e-6)
