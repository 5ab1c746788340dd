"""The matched-filter front end for ground-based detectors.

Its input is an event that the search has reduced to one channel of `BinnedData`. The front end
climbs to the peak under each bin's noise weight, and the head's approximations use those weights
too. So one network serves any noise curve and any set of detectors.
"""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.ground.network.binned import BINS, BinnedWaveforms, Curves
from tfpercival.ground.network.inspiral_peaks import InspiralPeakFinder
from tfpercival.ground.network.peaks import Climb, EventPeakFinder, Reference, unit_amplitude
from tfpercival.networks.front_ends.gauss_newton import edge_features, pack, peak_features
from tfpercival.networks.layers import FrontEnd, GatedResidual, squash
from tfpercival.networks.summary import BestPeak, Summary
from tfpercival.priors.cube import interpolate
from tfpercival.priors.marginals import Marginal
from tfpercival.priors.prior import Prior

# A peak that is only noise has about this SNR. The head's uniform component stands for it.
_NOISE_SNR = 5
# The network reads the signal's power in this many parts of the band.
_PARTS = 10
_LOG_WEIGHT_RANGE = (-8.0, 2.0)

# The residual counts for little in a bin whose signal has less than this squared SNR.
_FAINT_POWER = 0.3


class EventFrontEnd(FrontEnd):
    """`EventPeakFinder`, and the network that reads its peak.

    Args:
        prior: The astrophysical prior, which `weighted` restores.
    """

    finder_class = EventPeakFinder

    def __init__(
        self, waveforms: BinnedWaveforms, prior: Prior, width: int, random: np.random.Generator
    ) -> None:
        super().__init__()
        self.finder = self.finder_class(waveforms)
        self.waveforms = waveforms
        self.body = GatedResidual(width, 2, random)
        self._log_mass_prior = log_mass_prior(prior.marginals["chirp_mass"])
        self._log_horizon_prior = log_horizon_prior(prior.marginals["luminosity_distance"])

    def summarize(self, data: Tensor, training: bool) -> Summary:
        climb = self.climb(data)
        snr = climb.reference.snr
        return Summary(
            embedding=self.body(tf.stop_gradient(pack(self.features(climb))))[:, None],
            log_evidence=log_evidence_of(snr),
            peaks=tf.stop_gradient(pack([*climb.peak, *climb.reference]))[:, None],
            statistics=climb.best_peak(),
        )

    def climb(self, data: Tensor) -> Climb:
        return self.finder.find(data)

    def features(self, climb: Climb) -> list[Tensor]:
        return aligned_features(climb)

    def weighted(
        self, losses: Tensor, summary: Summary, x: Tensor, extra: Tensor, training: bool
    ) -> Tensor:
        """The weights turn the training population into the astrophysical one.

        Training draws chirp masses evenly in their logarithm, at an SNR that does not depend on
        them. The true prior has its own masses, and favours binaries that are heard from farther.
        Dividing by the same factor at the peak, a function of the data alone, leaves the posterior
        unchanged and the weights near one.
        """
        _, reference = self.finder.unpack(summary.peaks[:, 0])
        cube = self.waveforms.cube

        def log_factor(points: Tensor) -> Tensor:
            values = cube.prior.with_fixed(cube.decode(tf.cast(points, tf.float64)))
            log_horizon = log_horizon_of(reference, self.waveforms.curves(tf.transpose(points)))
            of_mass = self._log_mass_prior(tf.math.log(values["chirp_mass"]))
            return of_mass + self._log_horizon_prior(tf.cast(log_horizon, tf.float64))

        at_peak = tf.clip_by_value(BestPeak.unpack(summary.statistics).position, 0.0, 1.0)
        log_weights = tf.clip_by_value(log_factor(x) - log_factor(at_peak), *_LOG_WEIGHT_RANGE)
        return losses * tf.stop_gradient(tf.exp(tf.cast(log_weights, tf.float32)))


def aligned_features(climb: Climb) -> list[Tensor]:
    """Rows (F, n) that describe a peak, and the signal's loudness and spectrum there."""
    end, curves, reference, peak = climb
    snr = reference.snr
    # These constants centre the features on a typical event.
    loudness = [16 / snr - 1, tf.math.log(snr / 12), log_horizon_of(reference, curves) - 7.5]
    return [
        peak_features(peak.x, end, peak.covariance),
        3 * tf.reduce_sum(tf.reshape(reference.amplitude**2, [_PARTS, BINS // _PARTS, -1]), 1),
        squash(tf.stack(loudness)),
        edge_features(peak.x, peak.covariance),
    ]


def log_evidence_of(snr: Tensor) -> Tensor:
    """A first estimate (n, 1) of the log Bayes factor of a peak against one of noise."""
    return tf.stop_gradient(tf.nn.relu(snr**2 - _NOISE_SNR**2) / 2)[:, None]


def log_horizon_of(reference: Reference, curves: Curves) -> Tensor:
    """The log distance (n,) at which a waveform, ideally placed, has the reference's SNR."""
    _, log_snr_at_one_mpc = unit_amplitude(curves.log_amplitude.value + reference.log_weights)
    return log_snr_at_one_mpc[0] - tf.math.log(reference.snr)


def log_mass_prior(chirp_mass: Marginal) -> Callable[[Tensor], Tensor]:
    """The log of the prior density per unit log chirp mass, as a function of that logarithm."""
    nodes = chirp_mass.nodes
    centres = np.log(nodes) if chirp_mass.is_uniform else np.log(nodes[1:] * nodes[:-1]) / 2
    log_density = np.maximum(chirp_mass.log_densities + centres, -50)
    return lambda log_mass: interpolate(log_mass, centres, log_density)


def log_horizon_prior(distance: Marginal) -> Callable[[Tensor], Tensor]:
    """The log of the prior density per unit log SNR, as a function of the log horizon."""
    # A random sky position and orientation give a share w of the ideal amplitude, with a density
    # of about w (1 - w)^3.
    shares = np.linspace(0.0025, 0.9975, 200)
    nearest, farthest = np.log(distance.bounds)
    log_horizons = np.linspace(nearest, farthest + 3, 100)
    distances = np.exp(log_horizons)[:, None] * shares
    density = (distances * np.exp(distance.log_prob(distances))) @ (shares * (1 - shares) ** 3)
    log_density = np.log(np.maximum(density, 1e-9 * density.max()))
    return lambda log_horizon: interpolate(log_horizon, log_horizons, log_density)


class InspiralFrontEnd(EventFrontEnd):
    """It stays at the template, to which the search has climbed, and reads the residual there."""

    finder_class = InspiralPeakFinder

    def climb(self, data: Tensor) -> Climb:
        return self.finder.at_template(data)

    def features(self, climb: Climb) -> list[Tensor]:
        reference = climb.reference
        signal = reference.snr * reference.amplitude
        real, imaginary = tf.split(reference.snr * reference.target, 2)
        weight = signal * tf.math.rsqrt(signal**2 + _FAINT_POWER) / 2
        return [*aligned_features(climb), weight * (real - signal), weight * imaginary]
