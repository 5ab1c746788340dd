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
