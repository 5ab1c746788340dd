import h5py
import numpy as np
import pytest

import tfpercival as tp
from tfpercival.core.series import SECONDS_AFTER, SECONDS_BEFORE
from tfpercival.data.strain.tdi import as_tdi
from tfpercival.instruments.noise import SPEED_OF_LIGHT
from tfpercival.instruments.tdi import rigid_orbits

TIMES = 1e6 + 5.0 * np.arange(200)
X, Y, Z = 1e-21 * np.random.default_rng(0).standard_normal((3, len(TIMES)))
AET = np.array([(Z - X) / 2**0.5, (X - 2 * Y + Z) / 6**0.5, (X + Y + Z) / 3**0.5])
LASER = 2.816e14


def sangria(file, times=TIMES, channels=(X, Y, Z)):
    file["obs/tdi"] = np.rec.fromarrays([times, *channels], names="t,X,Y,Z")[:, None]


def radler(file):
    file["H5LISA/PreProcess/TDIdata"] = np.c_[TIMES, X, Y, Z]


def mojito(file):
    file.attrs["laser_frequency"] = LASER
    for name, channel in zip("XYZ", (X, Y, Z), strict=True):
        file[f"tdis/{name}2"] = LASER * channel
    file.create_group("tdis/sampling").attrs.update(t0=TIMES[0], dt=5.0)


def written(path, *layouts):
    with h5py.File(path, "w") as file:
        for layout in layouts:
            layout(file)
    return path


def assert_is_the_data(series, channels=3):
    assert (series.start, series.dt) == (TIMES[0], 5.0)
    np.testing.assert_allclose(series.channels, AET[:channels], rtol=1e-9, atol=1e-33)


@pytest.mark.parametrize(("layout", "generation"), [(sangria, None), (radler, 1), (mojito, 2)])
def test_the_challenges_layouts(layout, generation, tmp_path):
    series = tp.read(written(tmp_path / "data.h5", layout))
    assert_is_the_data(series)
    assert series.generation == generation


def test_mojitos_flags_are_gaps_and_its_orbits_are_turned_to_the_ecliptic(tmp_path):
    days = 86400.0 * np.arange(30)
    ecliptic = rigid_orbits(days) * SPEED_OF_LIGHT
    cosine, sine = np.cos(np.radians(23.439279)), np.sin(np.radians(23.439279))

    def extras(file):
        file["tdis/tdi_flags"] = np.arange(len(TIMES)) == 7
        for number, (x, y, z) in enumerate(ecliptic, 1):
            equatorial = np.c_[x, cosine * y - sine * z, sine * y + cosine * z]
            file[f"orbits/sc_position_{number}"] = equatorial
        file.create_group("orbits/sampling").attrs.update(t0=0.0, dt=86400.0)

    series = tp.read(written(tmp_path / "data.h5", mojito, extras))
    assert np.argwhere(np.isnan(series.channels[0])).tolist() == [[7]]
    np.testing.assert_allclose(series.orbits.positions, ecliptic, atol=1e4)


@pytest.mark.parametrize(
    ("header", "columns", "channels", "generation"),
    [
        ("", (TIMES, X, Y, Z), 3, None),
        ("t Z X Y", (TIMES, Z, X, Y), 3, None),
        ("time X2 Y2 Z2", (TIMES, X, Y, Z), 3, 2),
        ("t A E T", (TIMES, *AET), 3, None),
        ("t tdi_A tdi_E", (TIMES, *AET[:2]), 2, None),
        ("", (TIMES, *AET[:2]), 2, None),
    ],
)
def test_tables(header, columns, channels, generation, tmp_path):
    np.savetxt(tmp_path / "data.txt", np.transpose(columns), header=header)
    series = as_tdi(tp.read(tmp_path / "data.txt"), "lisa-mbhb")
    assert_is_the_data(series, channels)
    assert series.generation == generation


def test_missing_rows_are_a_gap():
    rows = np.delete(np.c_[TIMES, X, Y, Z], [50, 51], 0)
    series = tp.read(rows, generation=2)
    assert np.flatnonzero(np.isnan(series.channels[0])).tolist() == [50, 51]
    np.testing.assert_allclose(series.channels[:, 52:], AET[:, 52:])
    assert series.generation == 2


def test_only_the_part_around_the_time_is_read(tmp_path):
    times = 3000.0 * np.arange(10_000)
    path = written(tmp_path / "year.h5", lambda file: sangria(file, times, np.ones((3, 10_000))))
    series = tp.read(path, time=2e7)
    assert series.start == pytest.approx(2e7 - SECONDS_BEFORE, abs=3000)
    assert series.end == pytest.approx(2e7 + SECONDS_AFTER, abs=3000)
    with pytest.raises(tp.InputError, match="runs from 0 to 29997000 s, and the time 90000000"):
        tp.read(path, time=9e7)


def test_faults_are_named(tmp_path):
    with pytest.raises(tp.InputError, match="not evenly sampled: the time 1000052"):
        tp.read(np.c_[TIMES + 2 * (np.arange(len(TIMES)) == 10), X, Y, Z])
    with pytest.raises(tp.InputError, match="must rise from row to row"):
        tp.read(written(tmp_path / "back.h5", lambda file: sangria(file, TIMES[::-1])))
    with pytest.raises(tp.InputError, match="lacks the attribute laser_frequency"):
        tp.read(written(tmp_path / "hz.h5", mojito, lambda file: file.attrs.clear()))
    with pytest.raises(tp.InputError, match="generation must be 1 or 2"):
        tp.read(np.c_[TIMES, X, Y, Z], generation=3)
    with pytest.raises(tp.InputError, match=r"of shape \(2, N\) or \(3, N\)"):
        tp.TdiSeries(AET.T, 0.0, 5.0)
