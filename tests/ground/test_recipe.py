import shutil

import keras
import numpy as np
import pytest

import tfpercival as tp
from tests.ground.injections import SOURCE, TIME, psd


def test_fit_for_own_prior_and_detectors_from_a_checkpoint_of_format_1(inject, saved, tmp_path):
    checkpoint = shutil.copy(saved / "events-checkpoint-1.npz", tmp_path)
    steps = []
    prior = tp.Prior(
        **tp.ground_prior(chirp_mass=(15, 40), spin=0).to_json(), mass_1=tp.Constraint(5, 60)
    )
    model = tp.fit(
        prior=prior,
        physics=tp.Observatories(detectors=["H1", "K1"]),
        front_end=tp.MatchedFilter(width=16),
        training=tp.Training(steps=120, batch_size=32, checkpoint=checkpoint),
        callbacks=[keras.callbacks.LambdaCallback(on_train_batch_end=lambda *_: steps.append(1))],
        progress=False,
    )
    assert len(steps) == 20
    model.save(tmp_path / "model")
    model = tp.load(tmp_path / "model")
    source = SOURCE | {"chi_1": 0.0, "chi_2": 0.0}
    result = model.refine(
        [inject("H1", source), inject("K1", source)],
        time=TIME,
        psd=psd,
        seed=0,
        effective_sample_size=300,
    )
    assert result.efficiency > 0.3
    assert 0.001 < np.mean(result.samples["chirp_mass"] < 21) < 0.999


def test_model_of_format_1(saved, clean):
    data, reference = clean
    model = tp.load(saved / "events-1")
    result = model.refine(data, time=TIME, psd=psd, seed=0, effective_sample_size=200)
    assert result.log_bayes_factor == pytest.approx(reference.log_bayes_factor, abs=0.3)
