import bilby
import numpy as np
import pytest

import tfpercival as tp
from tests.instruments.envelopes import write_envelope
from tfpercival.data.calibration import read_envelope
from tfpercival.instruments.calibration import SplineCalibration

BAND = (20.0, 1000.0)


@pytest.mark.parametrize("correction", ["data", "template"])
def test_prior_and_factor_are_bilbys(tmp_path, correction):
    path = write_envelope(tmp_path / "H1.txt")
    ours = SplineCalibration.from_envelope("H1", read_envelope(path), BAND, correction)
    prior = bilby.gw.prior.CalibrationPriorDict.from_envelope_file(
        str(path), *BAND, 10, "H1", correction_type=correction
    )
    values = ours.draw(1, np.random.default_rng(0))
    named = {name: column.item() for name, column in ours.named(values).items()}
    expected = sum(prior[name].ln_prob(named[name]) for name in named if "frequency" not in name)
    assert ours.log_prob(values).item() == pytest.approx(expected, abs=1e-6)
    frequencies = np.geomspace(*BAND, 50)
    spline = bilby.gw.calibration.CubicSpline("recalib_H1_", *BAND, 10)
    factor = spline.get_calibration_factor(frequencies, **named)
    np.testing.assert_allclose(ours.factor(values, frequencies)[0], factor, rtol=1e-9)


def test_unusable_envelopes_are_refused(tmp_path):
    short = read_envelope(write_envelope(tmp_path / "short.txt", low=30))
    with pytest.raises(tp.InputError, match="covers 30 to 2000 Hz"):
        SplineCalibration.from_envelope("H1", short, BAND, "data")
    with pytest.raises(tp.InputError, match="degrees"):
        read_envelope(write_envelope(tmp_path / "degrees.txt", degrees=True))
    np.savetxt(tmp_path / "curve.txt", np.ones((9, 2)))
    with pytest.raises(tp.InputError, match="seven columns"):
        read_envelope(tmp_path / "curve.txt")
