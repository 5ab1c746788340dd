"""Simulated precessing events, in the form that the search gives real ones.

A fine bin holds each order's value at the bin's centre. Real data are averaged over the bin, which
erases an order whose phase runs away from the one that they were divided by. So each order sees the
others, and shares their noise, only as far as it would in real data.

Arrays have the axes detectors (K), orders (M), fine bins (F) and events (n).
"""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import LOG_WEIGHT, Tensor
from tfpercival.core.band import Band
from tfpercival.ground.network.aligned import log_mass_prior
from tfpercival.ground.network.binned import BINS, BinnedWaveforms
from tfpercival.ground.network.peaks import turned, unit_amplitude
from tfpercival.ground.search.harmonics import DOMINANT, ORDERS, BinnedHarmonics
from tfpercival.ground.search.templates import LEAST_WEIGHT
from tfpercival.ground.simulation.aligned import Population
from tfpercival.ground.simulation.search import (
    TIME_STEP,
    SimulatedData,
    SimulatedSearch,
    best_time,
    delay_of,
    squared_overlaps,
)
from tfpercival.ground.simulation.signals import (
    SNR_POWER,
    Signals,
    SignalSimulator,
    WaveformLibrary,
)
from tfpercival.instruments.detectors import Detector
from tfpercival.instruments.observatories import Observatories
from tfpercival.networks.front_ends.gauss_newton import pack
from tfpercival.priors.coordinates import Coordinates
from tfpercival.priors.cube import interpolate
from tfpercival.priors.marginals import Marginal
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import PRECESSING_PARAMETERS
from tfpercival.training.streams import split_seed
from tfpercival.waveforms.roman.network import phase_product

# The arrival times that are tried, in seconds from the true one. The loudest detector's lies within
# the nearer reach, and the others' within a light travel time of that.
_TIMES = TIME_STEP * np.arange(-60, 61)
_NEARER_REACH = 0.015
# The true amplitude is smoothed over this many fine bins and kept above zero, since the search
# divides by it.
_SMOOTHED_BINS = 2.0
_FAINTEST_POWER = 1e-6
# What leaks into the dominant order is mostly the order 3, whose inspiral has (3 / 2)^(8/3) times
# its phase.
_GAP_TO_ORDER_3 = 1.5 ** (8 / 3) - 1
_IS_DOMINANT = np.eye(len(ORDERS), dtype=bool)[DOMINANT, :, None, None]
# Beyond the prior's bounds the log density falls this fast with log distance. It stays finite, so
# that a batch has weights even if none of its distances lies inside.
_LOG_FALL_OUTSIDE = -30.0


class SimulatedHarmonics:
    """Turns `Signals` and noise into the network's inputs."""

    def __init__(self, search: SimulatedSearch, band: Band, detectors: Sequence[Detector]) -> None:
        self._search = search
        fine = search.fine
        self._frequencies = fine.frequencies[:, None].astype(np.float32)
        self._by_order = [
            BinnedWaveforms(fine.roman, fine.cube, _scaled(band, 2 / order), len(fine.frequencies))
            for order in ORDERS
        ]
        positions = np.array([detector.position for detector in detectors])
        travel = np.linalg.norm(positions[:, None] - positions, axis=-1) + TIME_STEP
        self._travel = travel.astype(np.float32)

    def inputs(self, signals: Signals, noise: Tensor, truth: Tensor) -> Tensor:
        """Rows of `BinnedData` followed by `BinnedHarmonics`.

        Args:
            noise: Complex and independent, shape (K, M, F, n).
            truth: The sources' aligned parts, as points (N, n) of the search's cube.
        """
        _, phase = self._search.fine.curves(truth, with_slopes=False)
        leakage = tf.complex(_leakage(_GAP_TO_ORDER_3 * phase.value), 0.0)
        signal = signals.strain[:, DOMINANT]
        signal += leakage * (tf.reduce_sum(signals.strain, 1) - signal)
        dominant = signal + noise[:, DOMINANT]
        data = _for_search(signals, dominant, signal, phase.value)
        binned = self._search.inputs(data)
        position = tf.transpose(binned[:, : truth.shape[0]])
        curves = [each.curves(position, with_slopes=False) for each in self._by_order]
        phases = tf.stack([m / 2 * c.phase.value for m, c in zip(ORDERS, curves, strict=True)])
        power = tf.reduce_sum(data.signal**2, 0)
        lag = delay_of(data.true_phase - phases[DOMINANT], power, self._frequencies)
        phases += lag * self._frequencies
        template = _unit_templates(curves[DOMINANT].log_amplitude.value, signals)
        times, is_loudest = self._arrival_times(
            template * turned(dominant, phases[DOMINANT]), signals
        )
        delayed = phases + (2 * np.pi * self._frequencies * times[:, None])[:, None]
        phasors = tf.complex(tf.cos(delayed), tf.sin(delayed))
        snrs = tf.reduce_sum(template * dominant * phasors[:, DOMINANT], 1)
        fit = snrs[:, None] * template * tf.math.conj(phasors[:, DOMINANT])
        residual = _residuals(signals, noise, fit, dominant, phases) * phasors
        arrivals = times + signals.delays
        arrivals -= tf.reduce_sum(is_loudest * arrivals, 0)
        return tf.concat([binned, pack(_in_bins(signals, residual, snrs, arrivals))], -1)

    def _arrival_times(self, products: Tensor, signals: Signals) -> tuple[Tensor, Tensor]:
        """Each detector's best time (K, n) from the true one, and a mask (K, n) of the loudest."""
        series = squared_overlaps(products, _TIMES, self._frequencies[:, 0])
        grid = _TIMES[:, None].astype(np.float32)
        is_near = abs(grid) <= _NEARER_REACH
        heights = tf.reduce_max(tf.where(is_near, series, 0.0), 1)
        is_loudest = tf.one_hot(tf.argmax(heights, 0), len(self._travel), axis=0)
        nearest = best_time(series, _TIMES, is_near)[:, 0] + signals.delays
        centres = tf.reduce_sum(is_loudest * nearest, 0) - signals.delays
        is_allowed = abs(grid - centres[:, None]) <= (self._travel @ is_loudest)[:, None]
        return best_time(series, _TIMES, is_allowed)[:, 0], is_loudest


def _scaled(band: Band, factor: float) -> Band:
    return type(band)(factor * band.low, factor * band.high, band.df)


def _leakage(phase: Tensor) -> Tensor:
    """The share (..., F, n) of a signal that a fine bin keeps, if this phase is left in it.

    A phasor that turns by 2 x across the bin has a mean of sin(x) / x times its central value.
    """
    differences = np.gradient(np.eye(phase.shape[-2], dtype=np.float32), axis=0)
    x = tf.maximum(tf.abs(phase_product(differences, phase)) / 2, 1e-4)
    return tf.sin(x) / x


def _residuals(
    signals: Signals, noise: Tensor, fit: Tensor, dominant: Tensor, phases: Tensor
) -> Tensor:
    """The data less the template's `fit` (K, F, n) as each order sees them, shape (K, M, F, n).

    Args:
        dominant: The data (K, F, n) that the dominant order sees.
        phases: The template's, of each order, shape (M, F, n).
    """
    leakage = _leakage(phases - phases[DOMINANT])
    whole = tf.reduce_sum(signals.strain, 1) + noise[:, DOMINANT] - fit
    shared = tf.complex(leakage, 0.0) * (whole[:, None] - signals.strain)
    own_noise = tf.complex(tf.sqrt(tf.nn.relu(1 - leakage**2)), 0.0) * noise
    return tf.where(_IS_DOMINANT, (dominant - fit)[:, None], signals.strain + shared + own_noise)


def _unit_templates(log_amplitude: Tensor, signals: Signals) -> Tensor:
    """The whitened amplitude (K, F, n) in each detector that is on, as complex numbers."""
    each = [unit_amplitude(log_amplitude + own)[0] for own in tf.unstack(signals.log_weights)]
    return tf.complex(signals.is_on * tf.stack(each), 0.0)


def _for_search(signals: Signals, strain: Tensor, signal: Tensor, phase: Tensor) -> SimulatedData:
    """Data (K, F, n) as `SimulatedSearch` takes them, which tries only templates near the truth.

    Precession can add many radians to the aligned `phase`, and the heaviest binaries are heard only
    in their higher modes. So the true phase is taken from the loudest detector's noiseless
    `signal`, and the true amplitude from all of theirs.
    """
    slow = turned(signal, phase)
    powers = tf.math.real(slow * tf.math.conj(slow))
    is_loudest = tf.one_hot(tf.argmax(tf.reduce_sum(powers, 1), 0), powers.shape[0], axis=0)
    loudest = tf.reduce_sum(tf.complex(is_loudest[:, None], 0.0) * slow, 0)
    steps = tf.math.angle(loudest[1:] * tf.math.conj(loudest[:-1]))
    bins = np.arange(phase.shape[0], dtype=np.float32)
    excess = -tf.matmul(np.float32(bins[:, None] > bins[:-1]), steps)
    weights = tf.exp(2 * (signals.log_weights - tf.reduce_max(signals.log_weights, [0, 1])))
    smoothing = np.exp(-(((bins[:, None] - bins) / _SMOOTHED_BINS) ** 2))
    power, weight = (tf.matmul(smoothing, tf.reduce_sum(each, 0)) for each in (powers, weights))
    log_amplitude = tf.math.log((power + _FAINTEST_POWER) / (weight + _FAINTEST_POWER)) / 2
    template = _unit_templates(log_amplitude, signals)
    gains = tf.reduce_sum(template * turned(slow, excess), 1, keepdims=True)
    return SimulatedData(
        strain=turned(strain, phase + excess - tf.math.angle(gains)),
        log_weights=signals.log_weights,
        true_phase=phase + excess,
        true_log_amplitude=log_amplitude,
        signal=tf.abs(gains) * tf.math.real(template),
    )


def _in_bins(signals: Signals, residual: Tensor, snrs: Tensor, times: Tensor) -> BinnedHarmonics:
    log_best = tf.reduce_max(signals.log_weights, 1, keepdims=True)
    weights = tf.exp(signals.log_weights - log_best)

    def summed(values: Tensor) -> Tensor:
        return tf.reduce_sum(
            tf.reshape(values, [*values.shape[:-2], BINS, -1, values.shape[-1]]), -2
        )

    totals = summed(weights**2)
    totals = tf.maximum(totals, LEAST_WEIGHT * tf.reduce_max(totals, 1, keepdims=True))
    scale = (signals.is_on * tf.math.rsqrt(totals))[:, None]
    is_on = signals.is_on[:, 0]
    return BinnedHarmonics(
        is_on=is_on,
        snr_real=tf.math.real(snrs),
        snr_imaginary=tf.math.imag(snrs),
        times=is_on * times,
        log_weights=signals.is_on * (log_best + tf.math.log(totals) / 2),
        real=scale * summed(weights[:, None] * tf.math.real(residual)),
        imaginary=scale * summed(weights[:, None] * tf.math.imag(residual)),
    )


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
