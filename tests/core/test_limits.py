import gzip
import zipfile

import numpy as np
import pytest

import tfpercival as tp

MANY = 2**28


def test_series_in_memory():
    with pytest.raises(tp.InputError, match="limit"):
        tp.TimeSeries(np.broadcast_to(np.float32(0), MANY), 0, 1e-4)
    with pytest.raises(tp.InputError, match="limit"):
        tp.FrequencySeries(np.broadcast_to(1.0, MANY), np.broadcast_to(1j, MANY))
    with pytest.raises(tp.InputError, match="lasts 2e\\+12 s"):
        tp.TimeSeries(np.zeros(2), 0, 1e12)


@pytest.mark.parametrize(
    ("size", "cause"), [(2**36, "limit is 32 GB"), (2**31, "limit of 1024 MB")]
)
def test_large_file(tmp_path, size, cause):
    with open(tmp_path / "s", "wb") as file:
        file.write(b"0 1e-21\n" * 2**18)
        file.truncate(size)
    with pytest.raises(tp.InputError, match=cause):
        tp.read(tmp_path / "s")


def test_small_files_that_unpack_to_too_much(tmp_path):
    (tmp_path / "s.gz").write_bytes(gzip.compress(b"0\n" * 2**20) * 40)
    with zipfile.ZipFile(tmp_path / "s.npz", "w") as archive:
        archive.writestr("h.npy", b"")
        archive.getinfo("h.npy").file_size = 16 * MANY
    for name in ("s.gz", "s.npz"):
        with pytest.raises(tp.InputError, match="limit"):
            tp.read(tmp_path / name)


def test_long_npy_file_is_read_only_around_the_time(tmp_path):
    np.lib.format.open_memmap(tmp_path / "s.npy", "w+", float, (MANY,))[1024 * 5000] = 1
    series = tp.read(tmp_path / "s.npy", start=1e9, sample_rate=1024, time=1e9 + 5000)
    assert len(series.strain) == 658 * 1024
    assert series.start + series.strain.argmax() * series.dt == 1e9 + 5000
    with pytest.raises(tp.InputError, match="limit"):
        tp.read(tmp_path / "s.npy", start=1e9, sample_rate=1024)
