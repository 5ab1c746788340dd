import gzip

import numpy as np
import pytest

import tfpercival as tp


def write(path, samples, rate, duration, subject="H1"):
    with gzip.open(path, "wt", 1) as file:
        file.write(
            f"# Gravitational wave strain for {subject}\n# This file has {rate} samples per "
            f"second\n# starting GPS 1000000000 duration {duration}\n"
        )
        file.writelines(f"{value!r}\n" for value in samples.tolist())


def test_gwosc_text(tmp_path, samples, assert_is_the_time_series):
    write(tmp_path / "s.txt.gz", samples, 1024, 2, "GW150914_V1 for H1 (see GWOSC)")
    assert_is_the_time_series(tp.read(tmp_path / "s.txt.gz"))


@pytest.mark.parametrize("form", ["{!r}", "{:.16e}", "{:.40f}"])
def test_a_last_number_that_is_cut_is_refused_and_a_whole_one_needs_no_line_end(
    tmp_path, samples, form, assert_refused
):
    numbers = list(map(form.format, samples.tolist()))
    header = "# H1 has 1024 samples per second\n# starting GPS 1000000000 duration 2\n"
    text = header + "\n".join(numbers)
    (tmp_path / "whole.txt").write_text(text)
    np.testing.assert_allclose(tp.read(tmp_path / "whole.txt").strain, samples, rtol=1e-12)
    for lost in range(1, len(numbers[-1]) + 1):
        assert_refused(text[:-lost].encode(), "cut off")


def test_only_the_stretch_needed_is_read(tmp_path):
    write(tmp_path / "s.txt.gz", np.arange(128 * 2500.0), 128, 4096)
    series = tp.read(tmp_path / "s.txt.gz", time="2011-09-14 02:19:45")  # GPS 1e9 + 2000
    assert (series.start, series.end) == (1e9 + 1599, 1e9 + 2257)
    np.testing.assert_array_equal(series.strain, np.arange(1599 * 128, 2257 * 128))
    with pytest.raises(tp.InputError, match="cut off"):
        tp.read(tmp_path / "s.txt.gz")


@pytest.mark.parametrize(
    ("time", "cause"),
    [(1e9 + 90_000, "limit"), (1315964785 + 5, "Unix time"), (55818.08, "modified Julian")],
)
def test_time_that_cannot_be_reached(tmp_path, samples, time, cause):
    write(tmp_path / "s.txt.gz", samples, 4096, 100_000)
    with pytest.raises(tp.InputError, match=cause):
        tp.read(tmp_path / "s.txt.gz", time=time)


@pytest.mark.parametrize(
    ("ending", "cause"), [("1e-21\n2e-21\n", "more samples"), ("-8.5\n", "cut")]
)
def test_an_end_that_was_tampered_with(samples, assert_refused, ending, cause):
    header = "# H1 has 1024 samples per second\n# starting GPS 1000000000 duration 2\n"
    rows = "".join(f"{value!r}\n" for value in samples[1:].tolist())
    assert_refused((header + rows + ending).encode(), cause)
