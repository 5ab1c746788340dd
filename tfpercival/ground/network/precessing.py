"""The front end for precessing binaries: an aligned fit, and a network that reads what it leaves.

One row of its input is `BinnedData`, followed by `BinnedHarmonics`.
"""

from collections.abc import Sequence

import keras
import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import LOG_WEIGHT, Tensor
from tfpercival.ground.network.aligned import (
    aligned_features,
    log_evidence_of,
    log_horizon_of,
    log_horizon_prior,
    log_mass_prior,
)
from tfpercival.ground.network.approximation import PrecessingApproximation
from tfpercival.ground.network.binned import BINS, BinnedWaveforms
from tfpercival.ground.network.coherent import coherent_sum
from tfpercival.ground.network.features import harmonic_features, sky_features
from tfpercival.ground.network.peaks import EventPeakFinder
from tfpercival.ground.search.harmonics import DOMINANT, BinnedHarmonics
from tfpercival.ground.simulation.signals import SNR_POWER
from tfpercival.instruments.detectors import Detector
from tfpercival.networks.front_ends.gauss_newton import pack, unpack
from tfpercival.networks.layers import FrontEnd, GatedResidual, dense, silu
from tfpercival.networks.summary import BestPeak, Summary
from tfpercival.priors.coordinates import Coordinates
from tfpercival.priors.prior import Prior

_DEPTH = 3
# No example weighs more than this many times what is usual for its data, as a logarithm.
_MOST_LOG_WEIGHT = 3.0
# The network that learns what is usual has this many units, and this share of the gradient.
_WEIGHT_WIDTH = 64
_PACE = 0.1


class PrecessingFrontEnd(FrontEnd):
    """Summarises an event around its aligned template.

    Args:
        waveforms: The aligned ones, on `cube.aligned`.
        prior: With its distance, for `weighted`.
        stored: The type of the hidden layers' weights.
    """

    # XLA takes a minute to compile a step of training, which is then no faster.
    suits_xla = False
    extra_columns = (LOG_WEIGHT,)

    def __init__(
        self,
        waveforms: BinnedWaveforms,
        cube: Coordinates,
        prior: Prior,
        detectors: Sequence[Detector],
        width: int,
        random: np.random.Generator,
        stored: str = "float32",
    ) -> None:
        super().__init__()
        self.waveforms = waveforms
        self.finder = EventPeakFinder(waveforms)
        self.approximation = PrecessingApproximation(self.finder, cube)
        self.body = GatedResidual(width, _DEPTH, random, stored)
        layers = [
            dense(_WEIGHT_WIDTH, random),
            keras.layers.Activation(silu),
            dense(1, random, 0.05),
        ]
        self.mean_weight = keras.Sequential(layers)
        self._detectors = list(detectors)
        self._log_mass_prior = log_mass_prior(prior.marginals["chirp_mass"])
        self._log_horizon_prior = log_horizon_prior(prior.marginals["luminosity_distance"])

    def summarize(self, data: Tensor, training: bool) -> Summary:
        aligned, harmonics = tf.split(data, [self.finder.size + 3 * BINS, -1], -1)
        climb = self.finder.at_template(aligned)
        shapes = BinnedHarmonics.shapes(len(self._detectors))
        binned = BinnedHarmonics(*unpack(tf.cast(harmonics, tf.float32), shapes))
        coherent = coherent_sum(
            binned, climb.curves.log_amplitude.value, self.waveforms.frequencies
        )
        features = [
            *aligned_features(climb),
            *harmonic_features(binned, coherent),
            *sky_features(binned, coherent, self._detectors, self.waveforms.frequencies),
        ]
        residual = coherent.residual[DOMINANT]
        peaks = [*climb.peak, *climb.reference, tf.math.real(residual), tf.math.imag(residual)]
        return Summary(
            embedding=self.body(tf.stop_gradient(pack(features)))[:, None],
            log_evidence=log_evidence_of(climb.reference.snr),
            peaks=tf.stop_gradient(pack(peaks))[:, None],
            statistics=climb.best_peak(),
        )

    def weighted(
        self, losses: Tensor, summary: Summary, x: Tensor, extra: Tensor, training: bool
    ) -> Tensor:
        """Each example's loss (n,) times a weight of mean 1, which comes from the stream's.

        The stream's weights w span many decades. Dividing them by any function exp(b) of the data
        leaves the posterior unchanged, and the mean of w for such data evens them out best. A small
        network learns that mean, as the b that minimises w exp(-b) + b. Validation leaves that
        network out, so that its loss weighs each example alike from one epoch to the next.
        """
        excess = tf.cast(extra[:, 0], tf.float32) - self._rough_log_weight(summary)
        log_mean = self.mean_weight(tf.stop_gradient(summary.embedding[:, 0]))[:, 0]
        if not training:
            log_mean = tf.sort(excess)[tf.size(excess) // 2]
        weights = tf.exp(tf.minimum(excess - tf.stop_gradient(log_mean), _MOST_LOG_WEIGHT))
        # This term is zero, and has the gradient of that objective.
        learning = (1 - weights) * (log_mean - tf.stop_gradient(log_mean))
        return losses * weights / tf.maximum(tf.reduce_mean(weights), 1e-30) + _PACE * learning

    def _rough_log_weight(self, summary: Summary) -> Tensor:
        """The log weight (n,) that the stream would give the template itself."""
        best = BestPeak.unpack(summary.statistics)
        _, reference = self.finder.unpack(summary.peaks[:, 0, : -2 * BINS])
        curves = self.waveforms.curves(tf.transpose(best.position), with_slopes=False)
        chirp_mass = self.waveforms.cube.decode(tf.cast(best.position, tf.float64))["chirp_mass"]
        rough = self._log_mass_prior(tf.math.log(chirp_mass))
        rough += self._log_horizon_prior(tf.cast(log_horizon_of(reference, curves), tf.float64))
        return tf.cast(rough, tf.float32) + SNR_POWER * tf.math.log(best.snr)
