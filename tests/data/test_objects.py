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


def test_lisa_takes_gwpy_spectra_at_either_scale(model, lisa_strain):
    gwpy = pytest.importorskip("gwpy.frequencyseries")
    series = lisa_strain()
    expected = model.posterior(series).mean()
    df = series.frequencies[1] - series.frequencies[0]
    for scale in (1, 2 * df):
        spectrum = gwpy.FrequencySeries(series.strain * scale, frequencies=series.frequencies)
        np.testing.assert_allclose(model.posterior({"A": spectrum}).mean(), expected, rtol=1e-5)
    with pytest.raises(tp.InputError, match="like a PSD or an ASD"):
        model.posterior(abs(spectrum))
