import functools
import gc
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import tfpercival as tp

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)  # fmt: skip
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that no worker is left idle."""
    items.sort(key=lambda item: not item.nodeid.startswith(("tests/ground/", "tests/lisa/")))


@pytest.fixture(scope="session", autouse=True)
def quick_collector():
    """Traced graphs pile up as tests run, and each search for garbage walks through them."""
    gc.set_threshold(500_000)


@pytest.fixture(autouse=True)
def posterior_warnings_are_data():
    """Tests read warnings from results. Those that want the Python warning ask for it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tp.PosteriorWarning)
        yield


@pytest.fixture(scope="session")
def shipped():
    return functools.cache(tp.load)


@pytest.fixture(scope="session")
def model(shipped):
    return shipped("lisa-nonspinning")


@pytest.fixture(scope="session")
def real_data():
    if "TFPERCIVAL_TEST_DATA" not in os.environ:
        pytest.skip("TFPERCIVAL_TEST_DATA does not name a folder of real data")
    return Path(os.environ["TFPERCIVAL_TEST_DATA"])


@pytest.fixture(scope="session")
def saved():
    return Path(__file__).parent / "saved"


@pytest.fixture(scope="session")
def lisa_strain():
    """Makes TaylorF2 strain in LISA noise without ROMAN, on any even grid."""

    def make(theta=(3.1e5, 0.225, 0, 0), snr=12, frequencies=None, noise=1.0, seed=0):
        f = tp.Band().frequencies if frequencies is None else frequencies
        sigma = np.sqrt(tp.lisa_psd(f) / (4 * (f[1] - f[0])))
        signal = tp.taylorf2(np.array([theta], float), f)[0]
        signal *= snr / np.linalg.norm((signal / sigma)[(f >= 1e-3) & (f <= 1e-2)])
        draws = np.random.default_rng(seed).normal(size=(len(f), 2)) @ [1, 1j]
        return tp.FrequencySeries(f, signal + noise * sigma * draws)

    return make


@pytest.fixture(scope="session")
def toy():
    """Arguments of `fit` for x = theta + 0.1 noise, whose posterior is known in closed form."""
    return {
        "prior": tp.Prior(a=(-1, 1), b=(-1, 1)),
        "simulator": lambda theta, random: theta + 0.1 * random.normal(size=theta.shape),
        "front_end": tp.Perceptron(width=32, depth=1),
        "head": tp.Mixture(components=1, family="gaussian"),
        "progress": False,
    }


@pytest.fixture
def gwosc(tmp_path_factory, monkeypatch):
    """A local server in GWOSC's place, and an empty cache."""
    from tests.data.gwosc_server import serving

    pytest.importorskip("gwosc.api.v2").JSON_CACHE.clear()
    with serving(tmp_path_factory.mktemp("served")) as server:
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("GWOSC_SERVER_URL", server.host)
        monkeypatch.setenv("TFPERCIVAL_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield server
