import numpy as np
import pytest

import tfpercival as tp
from tfpercival.data.catalogue import remedied

GW170817 = 1187008882.43
GW200129 = 1264316116.43
CLEANED = "L-L1_HOFT_CLEAN_SUB60HZ_C01_P1800169_v4-1264314068-4096.gwf"


def series(detector, time, name="strain.hdf5"):
    return tp.TimeSeries(np.ones(400 * 128), time - 200, 1 / 128, name, detector)


@pytest.mark.parametrize(
    ("time", "name", "own", "lows", "words"),
    [
        (1180922494.49, "a", [], [30, 0], ["H1 is used from 30 Hz"]),
        (1180922494.49, "a", ["L1"], [30, 0], ["H1 is used from 30 Hz"]),
        (1180922494.49, "a", [None], [0, 0], []),
        (1180922504.49, "a", [], [0, 0], []),
        (1257296855.22, "a", [], [0, 40], ["glitch from H1", "arXiv:2409.03912"]),
        (GW200129, "a", [], [0, 50], ["L1 is used from 50 Hz"]),
        (GW200129, "a", ["L1"], [0, 0], ["glitch from L1"]),
        (GW200129, CLEANED, [], [0, 0], ["the LVK's cleaned release"]),
    ],
)
def test_each_remedy_is_applied_and_told(time, name, own, lows, words):
    strain, messages = remedied([series("H1", time), series("L1", time, name)], time, own)
    assert [each.annotations.low for each in strain] == lows
    assert all(word in text for word, text in zip(words, messages, strict=True))


def test_the_windowed_end_of_a_cleaned_file_is_dropped():
    names = {each: f"{each[0]}-{each}_LOSC_CLN_4_V1-1187007040-2048.hdf5" for each in ("H1", "L1")}
    given = [series(detector, GW170817, name) for detector, name in names.items()]
    (hanford, livingston), messages = remedied(given, GW170817, [])
    assert GW170817 + 30 < hanford.end < 1187007040 + 2048 - 150 < livingston.end
    assert [message.code for message in messages] == ["glitch-removed"]
