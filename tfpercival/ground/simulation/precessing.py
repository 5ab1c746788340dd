"""Simulated precessing events, in the form that the search gives real ones."""

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import Tensor
from tfpercival.core.band import Band
from tfpercival.core.parameters import LOG_WEIGHT
from tfpercival.ground.network.aligned import log_mass_prior
from tfpercival.ground.simulation.aligned import Population
from tfpercival.ground.simulation.harmonics import SimulatedHarmonics
from tfpercival.ground.simulation.library import WaveformLibrary
from tfpercival.ground.simulation.search import SimulatedSearch
from tfpercival.ground.simulation.signals import SNR_POWER, Signals, SignalSimulator
from tfpercival.instruments.observatories import Observatories
from tfpercival.priors.coordinates import Coordinates
from tfpercival.priors.cube import interpolate
from tfpercival.priors.marginals import Marginal
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import PRECESSING_PARAMETERS
from tfpercival.training.streams import split_seed

# Beyond the prior's bounds the log density falls this fast with log distance. It stays finite, so
# that a batch has weights even if none of its distances lies inside.
_LOG_FALL_OUTSIDE = -30.0


class PrecessingStream:
    """Each example comes with the log weight that turns this population into the prior's."""

    on_host = True

    def __init__(
        self,
        search: SimulatedSearch,
        cube: Coordinates,
        prior: Prior,
        settings: Observatories,
        band: Band,
    ) -> None:
        detectors = list(settings.sites.values())
        population = Population(search.fine, settings)
        self._library = WaveformLibrary(cube.prior, search.fine.frequencies)
        self._cube = cube
        self._signals = SignalSimulator(detectors, population, np.random.default_rng(0))
        self._harmonics = SimulatedHarmonics(search, band, detectors)
        self._log_mass_prior = log_mass_prior(prior.marginals["chirp_mass"])
        self._distances = _log_distance_table(prior.marginals["luminosity_distance"])

    def simulate(self, seed: Tensor, count: int) -> tuple[Tensor, dict[str, Tensor]]:
        signal_seed, noise_seed = split_seed(seed, 2)
        waveforms = self._library.draw(seed, count)
        signals = self._signals.signals(waveforms, signal_seed)
        parts = tf.random.stateless_normal([2, *signals.strain.shape], noise_seed)
        noise = tf.complex(*tf.unstack(signals.is_on[:, None] * parts))
        truths = dict(
            zip(PRECESSING_PARAMETERS, tf.unstack(waveforms.parameters, axis=-1), strict=True)
        )
        x, _ = self._cube.from_parameters(tf.stack([truths[n] for n in self._cube.parameters], -1))
        aligned = tf.cast(tf.transpose(x[:, : self._cube.aligned.size]), tf.float32)
        truths[LOG_WEIGHT] = self._log_weights(signals, truths["chirp_mass"])
        return self._harmonics.inputs(signals, noise, aligned), truths

    def _log_weights(self, signals: Signals, chirp_mass: Tensor) -> Tensor:
        """ln(prior / population), with both taken per unit log chirp mass and log distance."""
        of_mass = self._log_mass_prior(tf.math.log(chirp_mass))
        of_distance = interpolate(tf.cast(signals.log_distance, tf.float64), *self._distances)
        rarity = signals.log_rarity + SNR_POWER * tf.math.log(signals.snr)
        return of_mass + of_distance + tf.cast(rarity, tf.float64)


def _log_distance_table(distance: Marginal) -> tuple[np.ndarray, np.ndarray]:
    """Log distances, and the log of the prior's density per unit log distance at each."""
    nearest, farthest = distance.bounds
    inside = np.linspace(np.log(max(nearest, 1e-6 * farthest)), np.log(farthest), 200)
    values = np.maximum(distance.log_prob(np.exp(inside).clip(nearest, farthest)), -50) + inside
    nodes = np.r_[inside[0] - 1, inside, inside[-1] + 1]
    return nodes, np.r_[values[0] + _LOG_FALL_OUTSIDE, values, values[-1] + _LOG_FALL_OUTSIDE]
