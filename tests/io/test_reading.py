import contextlib
import gzip
import json
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tfpercival as tp
from tfpercival.io.noise_curves import read_noise_curve

F = np.linspace(1e-3, 2e-3, 12)
H = np.random.default_rng(0).normal(size=(12, 2)) @ [1e-18, 1e-18j]
SAMPLES = np.random.default_rng(1).normal(size=2048) * 1e-21


def assert_is_the_spectrum(series):
    order = np.argsort(series.frequencies)
    np.testing.assert_allclose(series.frequencies[order], F, rtol=1e-9)
    np.testing.assert_allclose(series.strain[order], H, rtol=1e-9)


@given(
    style=st.sampled_from(
        [
            (",", "."),
            (";", ","),
            (";", "."),
            ("\t", "."),
            ("\t", ","),
            (" ", "."),
            ("  ", ","),
            (", ", "."),
        ]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    order=st.permutations([0, 1, 2]),
    header=st.sampled_from(
        [
            None,
            ("Frequency (mHz)", "Real", "Imag"),
            ("f_mHz", "RE", "IM"),
            ("freq [µHz]", "Re(h)", "Im(h)"),
        ]
    ),
    commented=st.booleans(),
    exponent=st.sampled_from("eED"),
    descending=st.booleans(),
    clutter=st.booleans(),
)
def test_text_as_it_is_really_saved(
    tmp_path, style, encoding, newline, order, header, commented, exponent, descending, clutter
):
    delimiter, decimal = style
    scale, order = (1, [0, 1, 2]) if header is None else (1e6 if "µ" in header[0] else 1e3, order)
    table = np.c_[F * scale, H.real, H.imag][:: -1 if descending else 1, order]
    lines = [
        delimiter.join(f"{v:.12e}".replace("e", exponent).replace(".", decimal) for v in row)
        for row in table
    ]
    if clutter:
        lines[5:5] = ["", delimiter * 2, "# a comment"]
        lines += ["", "End of data"]
    if header:
        lines.insert(0, "# " * commented + delimiter.join(header[i] for i in order))
    (tmp_path / "s.txt").write_bytes(
        newline.join(["Données simulées, run 7"] * clutter + lines).encode(encoding)
    )
    assert_is_the_spectrum(tp.read(tmp_path / "s.txt"))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("s.txt", lambda path: np.savetxt(path, np.c_[F, H])),
        (
            "s.csv.gz",
            lambda path: np.savetxt(path, np.c_[F, H], delimiter=",", header="frequency,strain"),
        ),
        (
            "s.txt",
            lambda path: np.savetxt(
                path, np.c_[F, abs(H), np.angle(H)], header="f amplitude phase"
            ),
        ),
        ("s.npy", lambda path: np.save(path, [F, H.real, H.imag])),
        ("s.npy", lambda path: np.save(path, np.c_[F, H])),
        ("s.npy", lambda path: np.save(path, np.rec.fromarrays([H, F], names="strain,frequency"))),
        ("s.npz", lambda path: np.savez(path, strain=H, frequencies=F)),
    ],
)
def test_numpys_forms(tmp_path, name, write):
    write(tmp_path / name)
    assert_is_the_spectrum(tp.read(tmp_path / name))


def write_hdf5(path, name, attributes, values=SAMPLES):
    with h5py.File(path, "a") as file:
        file.create_dataset(name, data=values).attrs.update(attributes)


def write_gwosc_text(path, samples, rate, duration):
    with gzip.open(path, "wt") as file:
        file.write(
            f"# Gravitational wave strain for H1\n# This file has {rate} samples per second\n# "
            f"starting GPS 1000000000 duration {duration}\n"
        )
        file.writelines(f"{value!r}\n" for value in samples.tolist())


@pytest.mark.parametrize(
    ("name", "write"),
    [
        (
            "H1.hdf5",
            lambda path: write_hdf5(path, "strain/Strain", {"Xstart": 10**9, "Xspacing": 2.0**-10}),
        ),
        ("s.h5", lambda path: write_hdf5(path, "H1:STRAIN", {"x0": 1e9, "dx": 2.0**-10})),
        ("H1.hdf", lambda path: write_hdf5(path, "data", {"start_time": 1e9, "delta_t": 2.0**-10})),
        ("s.txt.gz", lambda path: write_gwosc_text(path, SAMPLES, 1024, 2)),
        (
            "s.csv",
            lambda path: np.savetxt(
                path,
                np.c_[1e9 + np.arange(2048) / 1024, SAMPLES],
                "%.6f,%.17e",
                header="time,H1",
                comments="",
            ),
        ),
        ("H1.npz", lambda path: np.savez(path, strain=SAMPLES, t0=1e9, sample_rate=1024)),
    ],
)
def test_time_series_forms(tmp_path, name, write):
    write(tmp_path / name)
    series = tp.read(tmp_path / name)
    np.testing.assert_array_equal(series.strain, SAMPLES)
    assert series.detector == "H1"
    assert (series.start - 1e9, series.end - 1e9) == pytest.approx((0, 2), abs=1e-6)


def test_arrays_and_other_libraries_objects(tmp_path):
    timeseries, bilby = pytest.importorskip("gwpy.timeseries"), pytest.importorskip("bilby")
    gwpy = timeseries.TimeSeries(
        SAMPLES, t0=1e9 + 0.25, sample_rate=1024, name="L1:STRAIN", channel="L1:STRAIN"
    )
    gwpy.write(tmp_path / "s.h5")
    gwpy.write(tmp_path / "s.gwf")
    detector = bilby.gw.detector.get_empty_interferometer("L1")
    detector.strain_data.set_from_gwpy_timeseries(gwpy)
    bare = tp.read(SAMPLES, start=1e9 + 0.25, sample_rate=1024, detector="L1")
    for series in (bare, *map(tp.read, (gwpy, detector, tmp_path / "s.h5", tmp_path / "s.gwf"))):
        np.testing.assert_array_equal(series.strain, SAMPLES)
        assert (series.start, series.dt, series.detector) == (1e9 + 0.25, 2.0**-10, "L1")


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


ROWS = "".join(f"{f} {h.real} {h.imag}\n" for f, h in zip(F, H, strict=True)).encode()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"Just some words.\nAnd more.\n", "no table"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "neither text"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "cut off or damaged"),
        (gzip.compress(ROWS)[:-40], "cut off or damaged"),
        (ROWS[:-30], "Line 12 .* cut off"),
        (ROWS[:-2], "cut off in the middle"),
        (ROWS + b"0.003 1e-18 oops\n0.004 1e-18 1e-18\n", "Line 13 .*'oops'"),
        (b"time,strain\nn/a,1.5e-21\n1,1e-21\n2,-1e-21\n", "Line 2 .*n/a"),
        (b"t,h\n1,1e-21\n2,-1e-21\n#N/A,1.5e-21\n", "Line 4 .*#N/A"),
        (b"\x93NUMPY\x01\x00\x04\x00{(((", "cut off or damaged"),
        (b"f(furlongs) re im\n" + ROWS, "furlongs"),
        (b"1e-21\n2e-21\n-1e-21\n", "--sample-rate"),
        (b"0 1\n1 -1\n2 1\n9 1\n10 1\n", "not evenly sampled"),
        (b"frequency psd\n1 1e-40\n2 1e-41\n", "--psd"),
    ],
)
def test_bad_files_are_named_with_their_cause(tmp_path, content, cause):
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(tp.InputError, match=cause) as error:
        tp.read(tmp_path / "bad")
    assert str(tmp_path / "bad") in str(error.value)


def test_pickles_are_not_run(tmp_path):
    np.save(tmp_path / "s.npy", np.array([{}, {}]), allow_pickle=True)
    with pytest.raises(tp.InputError, match="s.npy"):
        tp.read(tmp_path / "s.npy")


@given(
    st.lists(
        st.tuples(
            st.integers(0, len(ROWS)),
            st.integers(0, 30),
            st.text('\n,;\t "#ej(-.0fx\0', max_size=4),
        ),
        max_size=4,
    )
)
def test_mangled_text_gives_numbers_or_an_input_error(tmp_path, edits):
    content = b"f re im\n" + ROWS
    for place, length, insert in edits:
        content = content[:place] + insert.encode() + content[place + length :]
    (tmp_path / "s").write_bytes(content)
    with contextlib.suppress(tp.InputError):
        assert tp.read(tmp_path / "s").strain.dtype.kind in "fc"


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


@pytest.mark.parametrize("name", ["native-grid.txt", "finer-grid.csv", "time-series.txt"])
def test_lalsimulations_lisa_files(model, real_data, name):
    answer = json.loads((real_data / "lisa/answers.json").read_text())[name]
    posterior = model.posterior(
        tp.read(real_data / "lisa" / name), time=answer.get("coalescence_time")
    )
    assert not posterior.warnings
    for parameter, row in posterior.summary().items():
        assert abs(row["mean"] - answer[parameter]["mean"]) < 0.2 * answer[parameter]["std"]
        assert row["std"] == pytest.approx(answer[parameter]["std"], rel=0.1)


def test_lisa_time_series_in_very_red_noise(model, lisa_strain):
    f = np.arange(1, 2**16 + 1) * 2.0**-21
    spectrum = lisa_strain(frequencies=f, noise=0).strain * np.clip(
        f / 2e-4 - 3, 0, 1
    ) + lisa_strain(frequencies=f, snr=0).strain * (f > 5e-6)
    whole = tp.FrequencySeries(
        np.r_[0, f], np.r_[0, spectrum * np.exp(-2j * np.pi * f * 300003.0)]
    ).in_time()
    series = tp.TimeSeries(whole.strain[:25000], 0, whole.dt)
    exact, ours = (
        model.posterior(tp.FrequencySeries(f, spectrum)),
        model.posterior(series, time=300003.0),
    )
    assert np.all(abs(ours.mean() - exact.mean()) < 0.1 * exact.stddev())
    assert not ours.warnings
    for time, cause in ((None, "--time"), (2e4, "needs data from")):
        with pytest.raises(tp.InputError, match=cause):
            model.posterior(series, time=time)
