"""Each shipped model gives the evidence and the quantiles that are on record for one signal.

The record is `saved/answers.json`. A change that is meant to move an answer writes it anew, from
ten times as many samples: python -m tests.test_recorded_answers [MODEL...]
"""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import tfpercival as tp

RECORD = Path(__file__).parent / "saved" / "answers.json"
SAMPLES = 1000
LEVELS = (0.05, 0.5, 0.95)
PLACE = {"theta_jn": 0.6, "ra": 2.1, "dec": -0.6, "psi": 0.7, "phase": 1.1, "geocent_time": 1.3e9}
STARS = {"chirp_mass": 1.9, "mass_ratio": 0.9, "lambda_1": 200, "lambda_2": 400, "snr": 20}
SOURCES = {
    "ligo-bbh": PLACE | {"chirp_mass": 25, "mass_ratio": 0.7, "chi_1": 0.3, "snr": 16},
    "ligo-light": PLACE | {"chirp_mass": 5, "mass_ratio": 0.4, "chi_1": -0.2, "snr": 16},
    "ligo-bns": PLACE | STARS,
    "ligo-precessing": PLACE | {"chirp_mass": 30, "mass_ratio": 0.7, "a_1": 0.5, "snr": 14},
    "lisa-mbhb": {"chirp_mass": 1.5e6, "mass_ratio": 0.5, "snr": 300},
}
MODELS = [*SOURCES, "lisa-nonspinning", "lisa-spinning", "lisa-weak", "lisa-wide"]
COLUMNS = ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance", "snr")


def answer(model, name, samples, seed):
    if name in SOURCES:
        made = tp.inject(name, SOURCES[name], seed=0)
        data = {"data": made.data, "time": made.time}
        # At SNR 300, four parts in a million of an estimated noise level move the evidence by 0.2.
        data |= {"waveform": True, "psd": "sangria"} if name == "lisa-mbhb" else {}
    else:
        template = np.array(model.roman([[3.1e5, 0.225]])[0])
        noise = np.random.default_rng(0).normal(size=len(template))
        data = {"data": np.mean(model.prior.bounds("snr")) * template + noise}
    result = model.refine(**data, effective_sample_size=samples, seed=seed)
    columns = {key: result.samples[key] for key in COLUMNS if key in result.summary()}
    return {
        "log_bayes_factor": result.log_bayes_factor,
        "deviations": {key: values.std() for key, values in columns.items()},
        "quantiles": {key: np.quantile(values, LEVELS).tolist() for key, values in columns.items()},
    }


@pytest.mark.parametrize("name", MODELS)
def test_answer_is_the_recorded_one(shipped, name):
    """Each bound is about four times the sampling error."""
    recorded = json.loads(RECORD.read_text())[name]
    found = answer(shipped(name), name, SAMPLES, seed=1)
    assert found["log_bayes_factor"] == pytest.approx(recorded["log_bayes_factor"], abs=0.15)
    for key, deviation in recorded["deviations"].items():
        shifts = np.subtract(found["quantiles"][key], recorded["quantiles"][key]) / deviation
        assert np.all(abs(shifts) < [0.4, 0.2, 0.4]), (key, shifts)


if __name__ == "__main__":
    for name in sys.argv[1:] or MODELS:
        found = {name: answer(tp.load(name), name, 10 * SAMPLES, seed=0)}
        RECORD.write_text(json.dumps(json.loads(RECORD.read_text()) | found, indent=1) + "\n")
