import os
import subprocess
import sys

import joblib
import pytest

from tfpercival.core.parallel import limited_threads, usable_cores


@pytest.mark.parametrize(("setting", "most"), [("1", 1), ("1,4", 1), ("999", 999), ("", 999)])
def test_omp_num_threads_lowers_the_cores_and_never_raises_them(setting, most, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    cores = min(most, joblib.cpu_count())
    assert usable_cores() == cores
    with limited_threads(1):
        assert usable_cores() == 1
    assert os.environ["OMP_NUM_THREADS"] == setting


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="there is no CPU affinity")
def test_the_affinity_is_respected():
    code = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
        "from tfpercival.core.parallel import usable_cores; print(usable_cores())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1\n"
