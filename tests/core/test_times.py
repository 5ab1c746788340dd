from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

import tfpercival as tp
from tfpercival.core.times import gps_seconds

GW170817 = 1187008882.43  # Published as 12:41:04.43 UTC.


@pytest.mark.parametrize(
    "time",
    [
        GW170817,
        np.array([GW170817]),
        " 1187008882.43",
        "2017-08-17 12:41:04.43",
        "2017-08-17T12:41:04.43Z",
        "2017-08-17 12:41:04.430000000 UTC",
        "2017-08-17T14:41:04.43+02:00",
        datetime(2017, 8, 17, 12, 41, 4, 430000),
        datetime(2017, 8, 17, 7, 41, 4, 430000, timezone(timedelta(hours=-5))),
        np.datetime64("2017-08-17T12:41:04.430000000"),
    ],
)
def test_forms_of_one_time(time):
    assert gps_seconds(time) == pytest.approx(GW170817, abs=1e-6, rel=0)


def test_other_libraries_times():
    astropy = pytest.importorskip("astropy.time")
    units = pytest.importorskip("astropy.units")
    lal = pytest.importorskip("lal")
    for time in (
        astropy.Time(GW170817, format="gps"),
        astropy.Time("2017-08-17 12:41:04.43"),
        astropy.Time(["2017-08-17 12:41:04.43"]),
        astropy.Time("2017-08-17 12:41:41.43", scale="tai"),
        GW170817 * 1e3 * units.ms,
        lal.LIGOTimeGPS(1187008882, 430000000),
    ):
        assert gps_seconds(time) == pytest.approx(GW170817, abs=1e-6, rel=0)
    assert gps_seconds(astropy.Time("2016-12-31 23:59:60.5")) == 1167264017.5


def test_a_leap_second_is_counted():
    texts = ("2016-12-31 23:59:59.5", "2016-12-31 23:59:60.5", "2017-01-01 00:00:00.5")
    assert list(map(gps_seconds, texts)) == [1167264016.5, 1167264017.5, 1167264018.5]


@pytest.mark.parametrize(
    "time",
    [
        "noon",
        "14/09/2015",
        "2099-01-01",
        np.nan,
        "inf",
        None,
        True,
        1j,
        [1, 2],
        np.datetime64("NaT"),
    ],
)
def test_what_is_no_time_is_refused(time):
    with pytest.raises(tp.InputError, match="start must be one finite number"):
        gps_seconds(time, "start")
