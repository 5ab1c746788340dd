"""Fetching strain from a stand-in for GWOSC. Each sample's value is its own time."""

import email.utils
import time
from types import SimpleNamespace

import numpy as np
import pytest
import tenacity
from gwosc.api.v2 import JSON_CACHE

import tfpercival as tp
from tfpercival.data.catalogue import time_in_name
from tfpercival.data.downloads import default_cache
from tfpercival.data.open_data import LONG, SHORT, Archive

NAME = "GW190521_074359"
TIME = 1242459857.5
RATE = 128
DETECTORS = ("H1", "L1", "V1")


def add(server, detector, before, duration, event=None, gap=False, version=1):
    start = int(TIME) - before
    times = start + np.arange(duration * RATE) / RATE
    strain = np.where(gap & (abs(times - TIME) < 9), np.nan, times)
    server.add_file(detector, start, strain, RATE, event, version)


@pytest.fixture
def archive(gwosc):
    gwosc.add_event(NAME, TIME, ["H1", "L1"])
    for detector in ("H1", "L1"):
        add(gwosc, detector, 512, 1024, NAME)
        add(gwosc, detector, 15, 32, NAME)
    return Archive(default_cache())


def cached():
    return list(default_cache().rglob("*.hdf5"))


def assert_true_to_time(series):
    np.testing.assert_array_equal(
        series.strain, series.start + np.arange(len(series.strain)) / RATE
    )


@pytest.mark.parametrize("name", [NAME, None], ids=["by name", "by time"])
def test_it_takes_the_shortest_files_that_serve_and_then_needs_no_network(archive, gwosc, name):
    assert archive.time_of(NAME) == TIME
    strain, warnings = archive.fetch(name, TIME, ("H1", "L1"), SHORT)
    assert [(each.detector, len(each.strain)) for each in strain] == [("H1", 4096), ("L1", 4096)]
    assert not warnings and len(cached()) == 2
    long = archive.fetch(name, TIME, ("H1", "L1"), LONG).strain[1]
    assert long.start <= TIME - 400
    assert_true_to_time(long)
    asked = len(gwosc.requests)
    JSON_CACHE.clear()
    archive.fetch(name, TIME, ("H1", "L1"), SHORT)
    assert len(gwosc.requests) == asked


@pytest.mark.parametrize(
    ("name", "version"), [(NAME, 2), (None, 2), (f"{NAME}-v1", 1), ("GW190521", 2)]
)
def test_the_newest_version_with_short_files_serves(archive, gwosc, name, version):
    for number, duration in ((2, 32), (3, 1024)):
        gwosc.add_event(NAME, TIME, ["H1"], number)
        add(gwosc, "H1", duration // 2, duration, NAME, version=number)
    (series,) = archive.fetch(name, TIME, ["H1"], SHORT).strain
    assert f"_R{version}-" in series.name and len(series.strain) == 32 * RATE
    assert len(cached()) == 1


def test_a_day_with_two_events_names_neither(archive, gwosc):
    gwosc.add_event("GW190521_030229", 1242442967.4, ["H1"])
    with pytest.raises(tp.InputError, match="whole name"):
        archive.time_of("GW190521")


@pytest.mark.parametrize("name", [NAME, None], ids=["by name", "by time"])
def test_a_detector_that_was_off_is_not_asked_for_again(archive, gwosc, name):
    gwosc.add_event(NAME, TIME, list(DETECTORS))
    first = archive.fetch(name, TIME, DETECTORS, SHORT)
    gwosc.requests.clear()
    JSON_CACHE.clear()
    second = archive.fetch(name, TIME, DETECTORS, SHORT)
    assert [series.detector for series in second.strain] == ["H1", "L1"]
    assert second.warnings == first.warnings and not gwosc.requests


def test_a_cleaned_file_wins_in_the_detector_that_had_the_glitch(gwosc):
    gwosc.add_event("GW170817", 1187008882.4, ["H1", "L1"], 2)
    gwosc.add_event("GW170817", 1187008882.4, ["H1", "L1"], 3)
    for detector in ("H1", "L1"):
        gwosc.add_file(detector, 1187008867, np.ones(32 * RATE), RATE, "GW170817", 3)
        gwosc.add_file(detector, 1187008850, np.ones(64 * RATE), RATE, "GW170817", 2, "LOSC_CLN_4")
    strain = Archive(default_cache()).fetch("GW170817", 1187008882.4, DETECTORS, SHORT).strain
    assert ["CLN" in series.name for series in strain] == [False, True]


@pytest.mark.parametrize(("header", "wait"), [("120", 120), ("date", 3600), ("soon", 1)])
def test_a_download_waits_as_long_as_the_server_asks(archive, gwosc, monkeypatch, header, wait):
    waits = []
    monkeypatch.setattr(tenacity.nap, "time", SimpleNamespace(sleep=waits.append))
    date = email.utils.formatdate(time.time() + wait, usegmt=True)
    gwosc.retry_after = header.replace("date", date)
    gwosc.faults["/files/H-"] = [429, 503]
    assert_true_to_time(archive.fetch(NAME, TIME, ["H1"], SHORT).strain[0])
    assert waits == pytest.approx([wait, wait], rel=0.1)


def test_an_event_without_files_of_its_own_is_joined_from_the_run_s(gwosc):
    gwosc.add_event(NAME, TIME, ["L1"])
    for before in (1030, 6):
        add(gwosc, "L1", before, 1024)
    (series,) = Archive(default_cache()).fetch(NAME, TIME, DETECTORS, LONG).strain
    assert series.start <= TIME - 400 and series.end > TIME + 200
    assert_true_to_time(series)


def test_missing_detectors_are_reported(archive, gwosc):
    gwosc.add_event(NAME, TIME, ["G1", "H1", "L1", "V1"])
    add(gwosc, "V1", 500, 1024, gap=True)
    strain, warnings = archive.fetch(NAME, TIME, DETECTORS, SHORT)
    assert [series.detector for series in strain] == ["H1", "L1"]
    assert [(each.code, each.split()[2]) for each in warnings] == [
        ("missing-data", "G1"),
        ("missing-data", "V1"),
    ]
    with pytest.raises(tp.InputError, match="no strain from H1, L1, V1"):
        archive.fetch(None, TIME + 1e6, DETECTORS, SHORT)


@pytest.mark.parametrize("fault", ["cut", "silent cut", "page", 503, 404])
def test_a_broken_download_is_tried_again_and_never_kept(archive, gwosc, fault):
    gwosc.faults["/files/L-"] = [fault] * 4
    with pytest.raises(OSError, match="L-L1.* could not be downloaded"):
        archive.fetch(NAME, TIME, DETECTORS, SHORT)
    assert [path.name[0] for path in cached()] == ["H"]
    assert_true_to_time(archive.fetch(NAME, TIME, DETECTORS, SHORT).strain[1])


def test_a_damaged_file_in_the_cache_is_fetched_again(archive):
    archive.fetch(NAME, TIME, DETECTORS, SHORT)
    for path in cached():
        path.write_bytes(path.read_bytes()[:5000])
    assert_true_to_time(archive.fetch(NAME, TIME, DETECTORS, SHORT).strain[0])


@pytest.mark.parametrize(
    ("faults", "message"),
    [([429] * 99, "busy or failing"), ([403], "no usable answer"), (["page"], "no usable answer")],
)
@pytest.mark.parametrize("name", [NAME, None], ids=["by name", "by time"])
def test_a_failing_server_is_not_taken_for_missing_data(archive, gwosc, faults, message, name):
    gwosc.faults["detector=L1"] = list(faults)
    with pytest.raises(OSError, match=message):
        archive.fetch(name, TIME, DETECTORS, SHORT)


def test_unknown_names_and_a_server_that_is_gone(archive, gwosc):
    gwosc.faults["event-versions"] = [503, 429]
    with pytest.raises(tp.InputError, match="knows no event GW991231"):
        archive.time_of("GW991231")
    with pytest.raises(tp.InputError, match="neither an event's name"):
        archive.time_of("../runs")
    gwosc.shutdown()
    gwosc.server_close()
    with pytest.raises(OSError, match="give the strain files yourself"):
        archive.time_of(NAME)


@pytest.mark.parametrize(
    ("name", "time"),
    [
        (NAME, (1242459857.0, True)),
        ("gw150914-v3", (1126259462.4, False)),
        ("1126259462", (1126259462.0, True)),
        ("2015-09-14T09:50:45.5", (1126259462.5, False)),
        ("GW991231", None),
        ("GW191399_000000", None),
        ("mine", None),
        ("200219_201407", (1266178465.0, True)),
        ("1", None),
        ("151008", None),
        ("150914095045", None),
    ],
)
def test_time_in_name(name, time):
    assert time_in_name(name) == time
