import lal
import lalframe
import numpy as np
import pytest

import tfpercival as tp

timeseries = pytest.importorskip("gwpy.timeseries")


def test_masks_in_frames(tmp_path, samples):
    timeseries = pytest.importorskip("gwpy.timeseries")
    channels = timeseries.TimeSeriesDict()
    for name, values in dict(STRAIN=samples, INJMASK=np.array([31, 29], "i4")).items():
        name = f"H1:GWOSC-4KHZ_R1_{name}"
        channels[name] = timeseries.TimeSeries(values, t0=1e9, dt=2 / len(values), name=name)
    channels.write(tmp_path / "s.gwf")
    flag = ("injection", "holds a burst hardware injection", 1e9 + 1, 1e9 + 2)
    assert tp.read(tmp_path / "s.gwf").annotations.flags == (flag,)


def write_frames(path, starts, rate):
    """Frames of 200 s, in which each sample holds its time from GPS 1e9."""
    file = lalframe.FrameUFrFileOpen(str(path), "w")
    for number, start in enumerate(starts):
        epoch = lal.LIGOTimeGPS(10**9 + start)
        series = lal.CreateREAL4TimeSeries("L1:H", epoch, 0, 1 / rate, lal.StrainUnit, 200 * rate)
        series.data.data = start + np.arange(200 * rate, dtype="f4") / rate
        frame = lalframe.FrameNew(epoch, 200, "test", 0, number, 0)
        lalframe.FrameAddREAL4TimeSeriesProcData(frame, series)
        lalframe.FrameUFrameHWrite(file, frame)


@pytest.mark.parametrize(("rate", "first", "last"), [(128, 99, 757), (1, 0, 1000)])
def test_frames_around_the_time_are_joined(tmp_path, rate, first, last):
    write_frames(tmp_path / "s.gwf", [0, 200, 400, 800], rate)
    series = tp.read(tmp_path / "s.gwf", time=1e9 + 500)
    times = np.arange(first, last, 1 / rate)
    assert (series.start, series.dt, series.detector) == (1e9 + first, 1 / rate, "L1")
    np.testing.assert_array_equal(series.strain, np.where(times // 200 == 3, np.nan, times))


def test_frame_that_is_cut_off(tmp_path, assert_refused):
    write_frames(tmp_path / "s.gwf", [0], 16)
    assert_refused((tmp_path / "s.gwf").read_bytes()[:-2000], "cut off or damaged")
