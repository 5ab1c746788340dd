import numpy as np

import tfpercival as tp
from tests.problems.ground.injections import (
    SOURCE,
    TIME,
    psd,
)


def test_fit_for_own_prior_and_detectors(inject, tmp_path):
    prior = tp.Prior(
        **tp.ground_prior(chirp_mass=(15, 40), spin=0).to_json(), mass_1=tp.Constraint(5, 60)
    )
    model = tp.fit(
        prior=prior,
        physics=tp.Observatories(detectors=["H1", "K1"]),
        training=tp.Training(steps=40, batch_size=128),
        progress=False,
    )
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
