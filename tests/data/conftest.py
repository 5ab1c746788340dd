import numpy as np
import pytest

import tfpercival as tp


@pytest.fixture
def spectrum():
    """Twelve frequencies of LISA-like strain."""
    strain = np.random.default_rng(0).normal(size=(12, 2)) @ [1e-18, 1e-18j]
    return tp.FrequencySeries(np.linspace(1e-3, 2e-3, 12), strain)


@pytest.fixture
def assert_is_the_spectrum(spectrum):
    def check(series):
        order = np.argsort(series.frequencies)
        np.testing.assert_allclose(series.frequencies[order], spectrum.frequencies, rtol=1e-9)
        np.testing.assert_allclose(series.strain[order], spectrum.strain, rtol=1e-9)

    return check


@pytest.fixture
def rows(spectrum):
    """The spectrum as the bytes of a table without a header."""
    pairs = zip(spectrum.frequencies, spectrum.strain, strict=True)
    return "".join(f"{f} {h.real} {h.imag}\n" for f, h in pairs).encode()


@pytest.fixture
def samples():
    """Two seconds of strain at 1024 Hz."""
    return np.random.default_rng(1).normal(size=2048) * 1e-21


@pytest.fixture
def assert_is_the_time_series(samples):
    """Checks for the samples, from H1 and starting at GPS 1e9."""

    def check(series):
        np.testing.assert_array_equal(series.strain, samples)
        assert series.detector == "H1"
        assert (series.start - 1e9, series.end - 1e9) == pytest.approx((0, 2), abs=1e-6)

    return check


@pytest.fixture
def assert_refused(tmp_path):
    """Checks that a file of these bytes is refused with its name and the cause."""

    def check(content, cause):
        (tmp_path / "bad").write_bytes(content)
        with pytest.raises(tp.InputError, match=cause) as error:
            tp.read(tmp_path / "bad")
        assert str(tmp_path / "bad") in str(error.value)

    return check
