import numpy as np
import pytest

import tfpercival as tp

ROWS = b"0 1e-21 5\n1 -1e-21 6\n2 2e-21 7\n"


@pytest.mark.parametrize(
    ("title", "seconds"),
    [
        ("time_hour", 3600),
        ("time/yr", 31557600),
        ("t in weeks", 604800),
        ("Time [msec]", 1e-3),
        ("time_stamp", 1),
        ("time (GPS)", 1),
        ("gps_time_ms", 1e-3),
    ],
)
def test_units_of_time(tmp_path, title, seconds):
    (tmp_path / "s").write_bytes(f"{title},strain,flag\n".encode() + ROWS.replace(b" ", b","))
    assert tp.read(tmp_path / "s").dt == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("f(furlongs) re im", "furlongs"),
        ("f_GHz re im", "ghz"),
        ("time_months strain flag", "months"),
        ("t/tau strain flag", "tau"),
        ("time_mjd strain flag", "mjd"),
        ("time strain strain", "several columns with the title 'strain'"),
        ("time H1 H1", "several columns with the title 'H1'"),
        ("time strain time", "several columns with the title 'time'"),
    ],
)
def test_titles_that_would_be_misread_are_refused(assert_refused, header, cause):
    assert_refused(f"{header}\n".encode() + ROWS, cause)


def test_an_axis_may_be_repeated(tmp_path):
    table = np.c_[[10, 20], [1e-46, 1e-46], [10, 20], [4e-46, 4e-46]]
    np.savetxt(tmp_path / "psd", table, header="f H1 f L1")
    assert list(tp.read_noise_curve(tmp_path / "psd", detector="L1").psd) == [4e-46, 4e-46]
