import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import tfpercival as tp
from tfpercival.io.model_folders import METADATA, shipped_models, write_folder

SERVE = """
import json, sys
import numpy as np, tensorflow as tf
model = tf.saved_model.load(sys.argv[1])
calls = model.signatures
coefficients = calls["project"](strain=tf.constant(np.load(sys.argv[2])))["coefficients"]
moments = calls["serving_default"](coefficients=coefficients)
options = {"count": tf.constant(500), "seed": tf.constant(1)}
samples = calls["sample"](coefficients=coefficients, **options)["samples"]
log_prob = calls["log_prob"](coefficients=coefficients, parameters=samples[0])["log_prob"]
assert not {"tfpercival", "tensorflow_probability"} & set(sys.modules)
outputs = dict(moments, samples=samples, log_prob=log_prob)
print(json.dumps({name: value.numpy().tolist() for name, value in outputs.items()}))
"""


def test_saved_model_runs_without_the_package(model, lisa_strain, tmp_path):
    model.save(tmp_path / "model")
    strain = np.array([lisa_strain(seed=seed).strain for seed in range(35)])
    np.save(tmp_path / "strain.npy", np.stack([strain.real, strain.imag], -1))
    output = subprocess.run(
        [sys.executable, "-c", SERVE, "model", "strain.npy"],
        cwd=tmp_path,
        capture_output=True,
        check=True,
    )
    served = {name: np.array(values) for name, values in json.loads(output.stdout).items()}
    posterior = model.posterior(model.project(strain, model.frequencies))
    np.testing.assert_allclose(served["mean"], posterior.mean(), rtol=1e-5)
    np.testing.assert_allclose(served["covariance"], posterior.covariance(), rtol=1e-2)
    np.testing.assert_allclose(
        served["log_prob"], posterior.log_prob(served["samples"][0]), atol=1e-2
    )
    assert np.all(abs(served["samples"].mean(0) - served["mean"]) < 0.3 * posterior.stddev())


def test_shipped_models_are_small_and_described():
    sizes = []
    for folder in shipped_models().values():
        sizes.append(sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()))
        metadata = json.loads((folder / METADATA).read_text())
        assert {
            "format_version",
            "prior",
            "roman",
            "training",
            "seed",
            "versions",
            "accuracy",
        } <= set(metadata)
    assert len(sizes) == 5
    assert max(sizes) < 10e6 and sum(sizes) < 30e6


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved / "model-1", tmp_path / "model")


@pytest.mark.parametrize(
    "name",
    [
        "saved_model.pb",
        "variables/variables.index",
        "variables/variables.data-00000-of-00001",
        METADATA,
    ],
)
@pytest.mark.parametrize(
    "damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:99])]
)
def test_damage_is_named(folder, name, damage):
    damage(folder / name)
    with pytest.raises(tp.InputError, match=f"damaged.*{name}"):
        tp.load(folder)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format_version": 99}, "Upgrade"), ({"parameters": ["b", "a"]}, "has changed")],
)
def test_changed_metadata_is_refused(folder, change, cause):
    (folder / METADATA).write_text(json.dumps(json.loads((folder / METADATA).read_text()) | change))
    with pytest.raises(tp.InputError, match=cause):
        tp.load(folder)


def test_unknown_name_lists_the_shipped_ones():
    with pytest.raises(tp.InputError, match="lisa-nonspinning"):
        tp.load("lisa-nonspining")


def test_save_replaces_a_model_and_nothing_else(folder, tmp_path):
    model = tp.load(folder)
    model.save(folder)
    assert tp.load(folder).metadata == model.metadata
    (folder / "notes.txt").write_text("mine")
    for path in (folder, tmp_path, folder / "notes.txt"):
        with pytest.raises(tp.InputError, match="not replaced"):
            model.save(path)
    assert (folder / "notes.txt").read_text() == "mine"


def test_failed_save_leaves_the_earlier_model(folder, tmp_path):
    def fail(staging):
        staging.mkdir()
        raise OSError("No space left on device")

    with pytest.raises(OSError, match="No space"):
        write_folder(folder, fail, {})
    assert list(tmp_path.iterdir()) == [folder]
    assert tp.load(folder).parameters == ("a", "b")


def test_model_of_format_1(saved):
    np.testing.assert_allclose(
        tp.load(saved / "model-1").posterior([0.3, -0.2]).mean(), [0.3, -0.2], atol=0.03
    )


def test_signal_model_of_format_1(saved):
    model = tp.load(saved / "signals-1")
    data, truths = model.simulate(1, seed=0)
    result = model.refine(data[0], seed=0, effective_sample_size=200)
    assert (
        abs(result.samples["chirp_mass"].mean() - truths["chirp_mass"][0])
        < 4 * result.samples["chirp_mass"].std()
    )
    assert result.efficiency > 0.5


def test_checkpoint_of_format_1(toy, saved, tmp_path):
    path = shutil.copy(saved / "checkpoint-1.npz", tmp_path)
    model = tp.fit(**toy, training=tp.Training(steps=500, checkpoint=path))
    np.testing.assert_allclose(
        model.posterior([0.3, -0.2]).mean(),
        tp.load(saved / "model-1").posterior([0.3, -0.2]).mean(),
        atol=1e-4,
    )


def test_result_of_format_1(saved):
    result = tp.load_result(saved / "result-1.h5")
    assert (result.provenance["seed"], result.method) == (0, "importance sampling")
    assert len(result.samples["chirp_mass"]) == int(result.effective_sample_size)
    assert 4e5 < result.samples["chirp_mass"].mean() < 4.2e5
