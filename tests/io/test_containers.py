import gzip
import shutil

import h5py
import numpy as np
import pytest

import tfpercival as tp


def write_gwosc_text(path, samples, rate, duration):
    with gzip.open(path, "wt") as file:
        file.write(
            f"# Gravitational wave strain for H1\n# This file has {rate} samples per second\n# "
            f"starting GPS 1000000000 duration {duration}\n"
        )
        file.writelines(f"{value!r}\n" for value in samples.tolist())


@pytest.mark.parametrize(
    ("name", "dataset", "attributes"),
    [
        ("H1.hdf5", "strain/Strain", {"Xstart": 10**9, "Xspacing": 2.0**-10}),
        ("s.h5", "H1:STRAIN", {"x0": 1e9, "dx": 2.0**-10}),
        ("H1.hdf", "data", {"start_time": 1e9, "delta_t": 2.0**-10}),
    ],
)
def test_hdf5_layouts(tmp_path, samples, assert_is_the_time_series, name, dataset, attributes):
    with h5py.File(tmp_path / name, "w") as file:
        file.create_dataset(dataset, data=samples).attrs.update(attributes)
    assert_is_the_time_series(tp.read(tmp_path / name))


def test_gwosc_text(tmp_path, samples, assert_is_the_time_series):
    write_gwosc_text(tmp_path / "s.txt.gz", samples, 1024, 2)
    assert_is_the_time_series(tp.read(tmp_path / "s.txt.gz"))


def test_only_the_stretch_needed_is_read(tmp_path):
    write_gwosc_text(tmp_path / "s.txt.gz", np.arange(128 * 900.0), 128, 4096)
    series = tp.read(tmp_path / "s.txt.gz", time=1e9 + 500)
    assert (series.start, series.end, series.strain[0]) == (1e9 + 243, 1e9 + 757, 243 * 128)
    with pytest.raises(tp.InputError, match="cut off"):
        tp.read(tmp_path / "s.txt.gz")
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("s", (2**34,), float, chunks=(2**16,)).attrs.update(
            {"x0": 0, "dx": 2.0**-10}
        )
    assert len(tp.read(tmp_path / "huge.h5", time=1e6).strain) == 514 * 1024
    with pytest.raises(tp.InputError, match="limit"):
        tp.read(tmp_path / "huge.h5")


def test_real_layouts_of_one_event(real_data, tmp_path):
    pytest.importorskip("gwpy")
    folder = real_data / "other-layouts"
    original = tp.read(real_data / "events/GW150914/H-H1_LOSC_4_V2-1126259446-32.hdf5")
    np.testing.assert_array_equal(
        tp.read(folder / "H-H1_LOSC_4_V2-1126259446-32.gwf").strain, original.strain
    )
    text = tp.read(
        shutil.copy(folder / "H-H1_GWOSC_4KHZ_R1-1126259447-32.txt", tmp_path / "renamed")
    )
    assert (text.detector, text.start, text.dt) == ("H1", original.start + 1, original.dt)
    assert tp.read(folder / "HLV-HW100916-968654552-1.hdf", detector="V1").dt == 2.0**-14
    for name, cause in (
        ("HLV-HW100916-968654552-1.hdf", "--channel"),
        ("GW150914_4_template.hdf5", "no strain series"),
    ):
        with pytest.raises(tp.InputError, match=cause):
            tp.read(folder / name)
