import numpy as np
import tensorflow as tf

from tests.ground.injections import BAND
from tfpercival.ground.network.binned import BinnedWaveforms
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.extrinsic import intrinsic_prior


def test_binned_curves_are_romans_own(ligo):
    cube = UnitCube(intrinsic_prior(ligo.prior), ligo.parameters, binary=True, smooth=True)
    waveforms = BinnedWaveforms(ligo.roman, cube, BAND)
    x = np.random.default_rng(0).uniform(0.05, 0.95, (50, cube.size))
    curves = waveforms.curves(tf.constant(x.T, tf.float32))

    def general(points):
        """Log amplitude and phase (2, B, n), with the phase's origin in the first bin."""
        values = cube.values(points)
        amplitude, phase = ligo.roman.amplitude_and_phase(values, waveforms.frequencies)
        return np.array([np.log(amplitude + 1e-99).T, (phase - phase[:, :1]).T])

    log_amplitude, phase = general(x)
    loud = log_amplitude > log_amplitude.max(0) - 6
    np.testing.assert_allclose(curves.log_amplitude.value[loud], log_amplitude[loud], atol=1e-3)
    np.testing.assert_allclose(
        (curves.phase.value - curves.phase.value[0])[loud], phase[loud], atol=5e-3
    )
    for axis, step in enumerate(1e-7 * np.eye(cube.size)):
        slopes = (general(x + step) - general(x - step)) / 2e-7
        ours = [curves.log_amplitude.slopes, curves.phase.slopes - curves.phase.slopes[0]]
        errors = abs(np.array(ours)[:, :, axis] - slopes)[:, loud] / (1 + abs(slopes[:, loud]))
        assert np.quantile(errors, 0.99) < 0.01
