import numpy as np
import pytest

import tfpercival as tp


def test_arrays_and_other_libraries_objects(tmp_path, samples):
    timeseries = pytest.importorskip("gwpy.timeseries")
    bilby = pytest.importorskip("bilby")
    gwpy = timeseries.TimeSeries(
        samples, t0=1e9 + 0.25, sample_rate=1024, name="L1:STRAIN", channel="L1:STRAIN"
    )
    gwpy.write(tmp_path / "s.h5")
    gwpy.write(tmp_path / "s.gwf")
    detector = bilby.gw.detector.get_empty_interferometer("L1")
    detector.strain_data.set_from_gwpy_timeseries(gwpy)
    bare = tp.read(samples, start=1e9 + 0.25, sample_rate=1024, detector="L1")
    for series in (bare, *map(tp.read, (gwpy, detector, tmp_path / "s.h5", tmp_path / "s.gwf"))):
        np.testing.assert_array_equal(series.strain, samples)
        assert (series.start, series.dt, series.detector) == (1e9 + 0.25, 2.0**-10, "L1")
