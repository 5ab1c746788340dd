"""The manual's table of accuracy says what `tfpercival info` reads from the shipped models."""

import re
from pathlib import Path

import pytest

from tfpercival.data.stored.model_folders import read_metadata, shipped_models

PAGE = Path(__file__).parents[2] / "docs/validation.md"
WITH_KL = [name for name, path in shipped_models().items() if read_metadata(path)["accuracy"]["kl"]]


@pytest.mark.parametrize("name", WITH_KL)
def test_table_agrees_with_the_metadata(name):
    section = PAGE.read_text().split("### The shipped models")[1].split("\n#")[0]
    row = re.search(rf"^\| `{name}` \|(.*)", section, re.MULTILINE)[1]
    kl, kl_error, efficiency, coverage = map(float, re.findall(r"\d+\.\d+", row)[:4])
    recorded = read_metadata(shipped_models()[name])["accuracy"]
    coverages = [each["coverage_90"] for each in recorded["parameters"].values()]
    worst = max(coverages, key=lambda value: abs(value - 0.9))
    assert f"--signals {recorded['signals']}\n" in section
    assert (kl, kl_error) == (round(recorded["kl"], 4), round(recorded["kl_error"], 4))
    assert (efficiency, coverage) == (round(recorded["efficiency"], 3), round(worst, 3))
