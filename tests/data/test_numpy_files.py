import numpy as np
import pytest

import tfpercival as tp


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("s.npy", lambda path, f, h: np.save(path, [f, h.real, h.imag])),
        ("s.npy", lambda path, f, h: np.save(path, np.c_[f, h])),
        (
            "s.npy",
            lambda path, f, h: np.save(path, np.rec.fromarrays([h, f], names="strain,frequency")),
        ),
        ("s.npz", lambda path, f, h: np.savez(path, strain=h, frequencies=f)),
    ],
)
def test_numpys_forms(tmp_path, spectrum, assert_is_the_spectrum, name, write):
    write(tmp_path / name, spectrum.frequencies, spectrum.strain)
    assert_is_the_spectrum(tp.read(tmp_path / name))


def test_pickles_are_not_run(tmp_path):
    np.save(tmp_path / "s.npy", np.array([{}, {}]), allow_pickle=True)
    with pytest.raises(tp.InputError, match="s.npy"):
        tp.read(tmp_path / "s.npy")


def test_long_npz_file_is_read_only_around_the_time(tmp_path):
    count = np.arange(2**21 + 1.0)
    np.savez(tmp_path / "s.npz", time=1e9 + count / 256, strain=count - 2**20)
    series = tp.read(tmp_path / "s.npz", time=1e9 + 4096)
    assert series.start - 1e9 == pytest.approx(4096 - 401, abs=1e-6)
    np.testing.assert_array_equal(series.strain, np.arange(-401 * 256, 257 * 256))
