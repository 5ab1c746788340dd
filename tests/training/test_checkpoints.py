import numpy as np
import pytest

import tfpercival as tp
from tfpercival.training.checkpoints import Checkpoint

EXAMPLES = np.arange(10.0)


def test_a_prior_that_another_processor_rounded_differently_is_the_same_prior(tmp_path):
    def checkpoint(prior):
        return Checkpoint(tmp_path / "run.npz", {"prior": prior}, EXAMPLES)

    checkpoint(tp.ground_prior().to_json()).save({"steps": 3}, [])
    rounded = tp.ground_prior().to_json()
    table = rounded["luminosity_distance"]
    table["cdf"] = np.nextafter(table["cdf"], 0.5).tolist()
    assert checkpoint(rounded).restore([]) == {"steps": 3}
    table["cdf"] = (np.array(table["cdf"]) ** 1.001).tolist()
    for other in (rounded, tp.ground_prior(spin=0.9899).to_json()):
        with pytest.raises(tp.InputError, match="another prior"):
            checkpoint(other).restore([])


def test_the_prior_that_a_shipped_model_stores_is_still_its_prior(tmp_path, shipped):
    stored, made = shipped("ligo-bbh").metadata["prior"], tp.ground_prior().to_json()
    Checkpoint(tmp_path / "run.npz", {"prior": stored}, EXAMPLES).save({"steps": 3}, [])
    assert Checkpoint(tmp_path / "run.npz", {"prior": made}, EXAMPLES).restore([]) == {"steps": 3}
