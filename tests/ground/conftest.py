import numpy as np
import pytest

import tfpercival as tp
from tests.ground.injections import SOURCE, TIME, network_of, one_source, psd


@pytest.fixture(scope="session")
def ligo(shipped):
    return shipped("ligo-bbh")


@pytest.fixture(scope="session")
def inject(ligo):
    """Makes 32 s of strain. The noise, and its phases at `TIME`, do not depend on the sampling."""

    def make(name, source=SOURCE, rate=2048, start=-20.0, noise=1.0, seed=0):
        f = np.arange(1, 16 * rate + 1) / 32
        parameters = one_source(source)
        waves = ligo.roman.polarisations(parameters, np.clip(f, 20, 1500))
        signal = (f >= 20) * network_of(name).strain(waves, f, parameters)[0, 0]
        draws = np.random.default_rng([seed, ord(name[0])]).normal(size=(len(f), 2)) @ [1, 1j]
        spectrum = (signal + noise * draws * np.sqrt(8 * psd(f))) * np.exp(
            2j * np.pi * f * ((TIME + start) - TIME)
        )
        return tp.TimeSeries(
            np.fft.irfft(np.r_[0, spectrum]) * rate,
            TIME + start,
            1 / rate,
            f"{name}.hdf5",
            name,
        )

    return make


@pytest.fixture(scope="session")
def clean(ligo, inject):
    data = [inject("H1"), inject("L1", rate=4096, start=-25.4)]
    return data, ligo.refine(data, time=TIME, psd=psd, seed=0, effective_sample_size=1000)
