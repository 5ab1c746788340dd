import numpy as np
import pytest

import tfpercival as tp
from tfpercival.data.noise_curves import read_noise_curve


def test_noise_curves_are_told_apart_by_size(tmp_path):
    f = np.geomspace(10, 1000, 50)
    np.savetxt(tmp_path / "asd.txt", np.c_[f, 1e-21 / f])
    np.savetxt(
        tmp_path / "both.txt",
        np.c_[f, 4e-42 / f**2, 1e-42 / f**2],
        header="Freq (Hz)\tLIGO_Hanford_PSD (1/Hz)\tL1",
        delimiter="\t",
    )
    for curve in (
        read_noise_curve(tmp_path / "asd.txt"),
        read_noise_curve(tmp_path / "both.txt", detector="L1"),
    ):
        np.testing.assert_allclose(curve(np.array([100.0])), 1e-46)
    assert "read as ASD" in read_noise_curve(tmp_path / "asd.txt").name
    np.testing.assert_allclose(
        read_noise_curve(tmp_path / "asd.txt", kind="psd")(np.array([100.0])), 1e-23
    )
    with pytest.raises(tp.InputError, match="for V1"):
        read_noise_curve(tmp_path / "both.txt", detector="V1")
    np.savetxt(tmp_path / "odd.txt", np.c_[f, 1 / f])
    with pytest.raises(tp.InputError, match="--psd-kind"):
        read_noise_curve(tmp_path / "odd.txt")


def test_real_noise_curves(real_data):
    for path in (real_data / "noise-curves").iterdir():
        lisa = "lisa" in path.name
        best = read_noise_curve(path, detector="L1")(np.array([5e-3 if lisa else 200.0]))[0]
        assert (1e-42 < best < 1e-38) if lisa else (1e-48 < best < 1e-45), path


@pytest.mark.parametrize("filler", [0, np.inf, np.nan, 1e-60, 1.0, 1e200])
@pytest.mark.parametrize("power", [1, 2])
def test_padding_does_not_change_the_kind(tmp_path, filler, power):
    f = np.arange(4097.0)
    values = np.where((f >= 20) & (f <= 200), (1e-21 / np.maximum(f, 1)) ** power, filler)
    np.savetxt(tmp_path / "curve.txt", np.c_[f, values])
    curve = read_noise_curve(tmp_path / "curve.txt")
    np.testing.assert_allclose(curve(np.array([20.0, 200])), [2.5e-45, 2.5e-47])
