"""A ROMAN for black-hole binaries at any mass and under any noise curve.

A reduced basis belongs to one noise curve, and a ground-based detector's changes by the hour. But
a vacuum waveform depends on the total mass M only through M f. So this network learns the log
amplitude and the phase as functions of M f, from the mass asymmetry and the spins alone.
"""

import logging

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import ComplexArray, FloatArray, Tensor
from tfpercival.core.band import Band
from tfpercival.core.constants import SOLAR_MASS_SECONDS
from tfpercival.instruments.noise import ground_psd
from tfpercival.priors.binary import WAVEFORM_PARAMETERS, complete, covering_draws, waveform_rows
from tfpercival.priors.prior import Prior
from tfpercival.problems.ground.priors import intrinsic_prior
from tfpercival.waveforms.functions import waveform_name
from tfpercival.waveforms.lalsimulation import LALWaveform
from tfpercival.waveforms.roman.components import principal_weights, unwrapped_phase
from tfpercival.waveforms.roman.reduced import StoredNetwork
from tfpercival.waveforms.roman.regression import fit_regression

logger = logging.getLogger(__name__)

APPROXIMANT = "IMRPhenomXAS"
REFERENCE_FREQUENCY = 20.0
# The approximant's phase at its reference frequency, for any binary at zero orbital phase.
REFERENCE_PHASE = 0.75 * np.pi
# The approximant ends at M f = 0.3, by when every ringdown has died away.
_HIGHEST = 0.295
_NODES = 1024
_SAMPLE_MASS = 100.0
_TRAINING_SIZE = 5000
_TOLERANCE = 2e-5
_MOST_MODES = 20


def _inputs(delta: Tensor, chi_1: Tensor, chi_2: Tensor) -> list[Tensor]:
    """Inputs of order one. The roots resolve the ringdown's steep change near extreme spins."""
    return [
        2.6 * delta - 1,
        chi_1,
        chi_2,
        1.5 * (1.02 - chi_1) ** 0.5 - 1.2,
        0.9 / (1 - delta**2) - 1.5,
    ]


class ScaleFreeRoman(StoredNetwork):
    """A network from a binary's parameters to the weights of its amplitude and phase modes.

    Call it on rows of (chirp_mass, symmetric_mass_ratio, chi_1, chi_2), or use `strain`.
    """

    parameters = WAVEFORM_PARAMETERS

    def weights_of(self, delta: Tensor, chi_1: Tensor, chi_2: Tensor) -> Tensor:
        """Float64 mode weights (n, G). The first, 1, multiplies the mean of each curve."""
        x = tf.stack([*_inputs(delta, chi_1, chi_2), tf.ones_like(delta)], -1)
        # This is tanh, whose float64 form has a custom gradient that a SavedModel warns of.
        features = tf.concat([2 * tf.sigmoid(2 * x @ self.state["hidden"].value) - 1, x], -1)
        return tf.concat([x[:, -1:], features @ self.state["output"].value], -1)

    def call(self, theta: Tensor) -> Tensor:
        values = complete(
            dict(zip(self.parameters, tf.unstack(self._all_columns(theta), axis=-1), strict=True))
        )
        return self.weights_of(values["asymmetry"], values["chi_1"], values["chi_2"])

    def curves(self, theta: FloatArray, frequencies: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The amplitude at 1 Mpc and the phase (n, F) of the face-on plus polarisation.

        Strain is amplitude * exp(-i phase), with LALSimulation's origins of time and phase.
        """
        values = complete(dict(zip(self.parameters, np.transpose(theta), strict=True)))
        x = np.stack(
            [*_inputs(values["asymmetry"], values["chi_1"], values["chi_2"]), np.ones(len(theta))],
            -1,
        )
        weights = np.c_[
            x[:, -1:], np.c_[np.tanh(x @ self.array("hidden")), x] @ self.array("output")
        ]
        first, step = self.array("grid")
        scale = values["total_mass"][:, None] / _SAMPLE_MASS
        place = (np.log(scale * _SAMPLE_MASS * SOLAR_MASS_SECONDS) - first) / step + np.log(
            np.r_[frequencies, REFERENCE_FREQUENCY]
        ) / step
        cell = np.clip(place.astype(np.intp), 0, _NODES - 2)
        part = np.minimum(place - cell, 1)
        cell += _NODES * np.arange(len(theta))[:, None]
        found = []
        for name in ("log_amplitude", "phase"):
            curve = (weights @ self.array(name)).ravel()
            below = curve[cell]
            found.append(below + part * (curve[cell + 1] - below))
        amplitude = np.where(place < _NODES - 1, scale**2 * np.exp(found[0]), 0)
        return amplitude[:, :-1], found[1][:, :-1] - found[1][:, -1:] + REFERENCE_PHASE

    def strain(self, theta: FloatArray, frequencies: FloatArray) -> ComplexArray:
        """The face-on plus polarisation (n, F) at 1 Mpc, in 1/Hz."""
        amplitude, phase = self.curves(np.asarray(theta, float), np.asarray(frequencies, float))
        return amplitude * np.exp(-1j * phase)

    def mode_tables(self) -> tuple[list[tuple[np.ndarray, np.ndarray]], tuple[float, float]]:
        """The modes as look-up tables, and log(solar masses * Hz) at their start and per cell.

        For log amplitude and for phase there is a pair: which weights multiply its modes, and each
        mode's value and rise in each cell, (cells, 2, modes). Add 2 log M to the log amplitude.
        """
        tables = []
        for name, offset in (("log_amplitude", 2 * np.log(_SAMPLE_MASS)), ("phase", 0)):
            rows = np.flatnonzero(self.array(name).any(-1))
            modes = self.array(name)[rows].T - offset * (rows == 0)
            tables.append(
                (rows, np.stack([modes[:-1], np.diff(modes, axis=0)], 1).astype(np.float32))
            )
        first, step = self.array("grid")
        return tables, (first - np.log(SOLAR_MASS_SECONDS), step)


def build_scale_free_roman(prior: Prior, band: Band, seed: int) -> ScaleFreeRoman:
    """Learn IMRPhenomXAS from LALSimulation over a prior's support, and measure the mismatch."""
    random, domain = np.random.default_rng([seed, 6]), intrinsic_prior(prior).flattened()
    waveform = LALWaveform(APPROXIMANT, REFERENCE_FREQUENCY)
    values = complete(covering_draws(domain, _TRAINING_SIZE, random))
    lowest = (
        0.98 * values["total_mass"].min() * SOLAR_MASS_SECONDS * min(band.low, REFERENCE_FREQUENCY)
    )
    grid = np.linspace(np.log(lowest), np.log(_HIGHEST), _NODES)
    theta = waveform_rows(values)
    theta[:, 0] = _SAMPLE_MASS * theta[:, 1] ** 0.6
    strain = waveform(theta, np.exp(grid) / (_SAMPLE_MASS * SOLAR_MASS_SECONDS))
    log_amplitude, phase = (
        np.log(np.maximum(abs(strain), 1e-40)),
        unwrapped_phase(strain * 1e20, silent=0),
    )
    weight = _importance(grid, log_amplitude, values["total_mass"], band, random)
    phase -= np.average(phase, -1, weight)[:, None]
    means, modes, targets = [], [], []
    for curves in (log_amplitude, phase):
        means.append(curves.mean(0))
        rows = curves - means[-1]
        modes.append(
            principal_weights(rows[:1000] * np.sqrt(weight), _TOLERANCE, _MOST_MODES) @ rows[:1000]
        )
        targets.append(rows @ (modes[-1] * weight).T)
    x = np.stack(_inputs(values["asymmetry"], values["chi_1"], values["chi_2"]), -1)
    fit = fit_regression(
        x, np.hstack(targets), width=96, goal=1e-4, iterations=100, random=random, noise=1e-8
    )
    arrays = {
        "hidden": fit.hidden,
        "output": fit.output,
        "grid": np.array([grid[0], grid[1] - grid[0]]),
        "log_amplitude": np.r_[means[0][None], modes[0], 0 * modes[1]],
        "phase": np.r_[means[1][None], 0 * modes[0], modes[1]],
    }
    metadata = {
        "prior": domain.to_json(),
        "waveform": waveform_name(waveform),
        "band": vars(band),
        "seed": seed,
        "scale_free": True,
    }
    roman = ScaleFreeRoman(arrays, metadata)
    errors = mismatches(roman, waveform_rows(covering_draws(domain, 1000, random)))
    roman.metadata["accuracy"] = {
        "median_mismatch": float(np.median(errors)),
        "worst_mismatch": float(errors.max()),
    }
    logger.info(
        "ROMAN with %d and %d modes: %s", len(modes[0]), len(modes[1]), roman.metadata["accuracy"]
    )
    return roman


def _importance(
    grid: FloatArray,
    log_amplitude: FloatArray,
    masses: FloatArray,
    band: Band,
    random: np.random.Generator,
) -> FloatArray:
    """How much each node matters: the most of its power that almost any binary has there."""
    mass = np.exp(random.uniform(np.log(masses.min()), np.log(masses.max()), (len(masses), 1)))
    frequencies = np.exp(grid) / (mass * SOLAR_MASS_SECONDS)
    power = (
        np.exp(2 * (log_amplitude - log_amplitude.max())) * frequencies / ground_psd(frequencies)
    )
    power *= (frequencies >= band.low) & (frequencies <= band.high)
    share = np.quantile(power / np.maximum(power.sum(-1, keepdims=True), 1e-300), 0.995, axis=0)
    share += 1e-5 * share.max()
    return np.asarray(share / share.sum())


def mismatches(roman: ScaleFreeRoman, theta: FloatArray) -> FloatArray:
    """One minus the match with LALSimulation under `ground_psd`, at the best time and phase."""
    frequencies = np.geomspace(roman.band.low, roman.band.high, 1500)
    root = np.sqrt(frequencies / ground_psd(frequencies))
    ours, true = (
        root * waveform(theta, frequencies)
        for waveform in (roman.strain, LALWaveform(APPROXIMANT, REFERENCE_FREQUENCY))
    )
    product = (
        ours
        * true.conj()
        / (np.linalg.norm(ours, axis=-1) * np.linalg.norm(true, axis=-1))[:, None]
    )
    shifts = np.exp(2j * np.pi * np.outer(frequencies, np.linspace(-2e-3, 2e-3, 2001)))
    return np.asarray(1 - abs(product @ shifts).max(-1))
