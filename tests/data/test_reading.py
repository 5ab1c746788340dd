import numpy as np
import pytest

import tfpercival as tp


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("s.txt", lambda path, f, h: np.savetxt(path, np.c_[f, h])),
        (
            "s.csv.gz",
            lambda path, f, h: np.savetxt(
                path, np.c_[f, h], delimiter=",", header="frequency,strain"
            ),
        ),
        (
            "s.txt",
            lambda path, f, h: np.savetxt(
                path, np.c_[f, abs(h), np.angle(h)], header="f amplitude phase"
            ),
        ),
    ],
)
def test_forms_of_complex_strain(tmp_path, spectrum, assert_is_the_spectrum, name, write):
    write(tmp_path / name, spectrum.frequencies, spectrum.strain)
    assert_is_the_spectrum(tp.read(tmp_path / name))


def test_times_from_a_column(tmp_path, samples, assert_is_the_time_series):
    table = np.c_[1e9 + np.arange(2048) / 1024, samples]
    np.savetxt(tmp_path / "s.csv", table, "%.6f,%.17e", header="time,H1", comments="")
    assert_is_the_time_series(tp.read(tmp_path / "s.csv"))


def test_times_from_stored_scalars(tmp_path, samples, assert_is_the_time_series):
    np.savez(tmp_path / "H1.npz", strain=samples, t0=1e9, sample_rate=1024)
    assert_is_the_time_series(tp.read(tmp_path / "H1.npz"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"1e-21\n2e-21\n-1e-21\n", "--sample-rate"),
        (b"0 1\n1 -1\n2 1\n9 1\n10 1\n", "not evenly sampled"),
        (b"frequency psd\n1 1e-40\n2 1e-41\n", "--psd"),
    ],
)
def test_bad_files_are_named_with_their_cause(assert_refused, content, cause):
    assert_refused(content, cause)
