"""The likelihood of sources, summed over sky, time, polarisation, phase and distance.

Each waveform meets P partners: random draws of the sky, the time and psi. A cheap estimate at the
best phase picks a few of them, and those are summed over a grid of phases with a random origin.
Distance is integrated by a table. Each step is unbiased, and so is the result.

Worker processes import this module, so it must not import TensorFlow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from tfpercival.core.arrays import ComplexArray, FloatArray, parabola_top
from tfpercival.core.protocols import Parameters
from tfpercival.instruments.calibration import NODES, SplineCalibration
from tfpercival.instruments.responses import Arrivals
from tfpercival.priors.extrinsic import TIME_WINDOW
from tfpercival.problems.ground.distance import DistanceAtPhase
from tfpercival.problems.ground.exact.heterodyne import (
    Heterodyne,
    Templates,
    norm_terms,
    overlaps_in,
)
from tfpercival.waveforms.polarised import PolarisedWaveform

_PICKED = 8
# The picks follow the cheap estimate to this power, because the best phase is only roughly known.
_BETA = 0.8
# The likelihood is about 1 / (2 SNR) wide in phase, which this many points for each unit of SNR
# resolve.
_PHASES_PER_SNR = 5
_FEWEST_PHASES = 32
# A multiple of 3 and 4, so that every peak of one order is missed by as much.
_ROUGH_PHASES = 12


class Partners(NamedTuple):
    """P draws from a pool.

    Attributes:
        arrivals: Each detector's pattern and time, shape (K, P).
        time: At the Earth's centre, for a waveform with no lag, shape (P,).
        log_factors: Times a partner's likelihood, an unbiased estimate of the integral, (P,).
    """

    arrivals: Arrivals
    time: FloatArray
    log_factors: FloatArray


class Marginalised(NamedTuple):
    """For each of n sources, the sum, and one of its terms, drawn by its share.

    Attributes:
        log_likelihood: NaN where the waveform failed.
        partner: The term's place among the partners.
        lag, turn: Its time is the partner's less `lag`, and its psi the partner's plus `turn`.
        overlap, norm: Its <d, h> and <h, h> at 1 Mpc.
        calibration: Its calibration's values in each detector, shape (n, K, 2, NODES).
    """

    log_likelihood: FloatArray
    partner: np.ndarray
    lag: FloatArray
    turn: FloatArray
    phase: FloatArray
    overlap: FloatArray
    norm: FloatArray
    calibration: FloatArray


@dataclass(frozen=True, eq=False)
class Marginaliser:
    """All that a worker needs to evaluate sources.

    Attributes:
        calibrations: Each detector's, or `None` where it is taken to be exact.
        snr: About the highest that any source will have.
    """

    waveform: PolarisedWaveform
    heterodyne: Heterodyne
    integral: DistanceAtPhase
    calibrations: tuple[SplineCalibration | None, ...]
    snr: float

    def templates(
        self, sources: Parameters, random: np.random.Generator
    ) -> tuple[Templates, FloatArray, np.ndarray]:
        """The waveforms, each one's draw of the calibration, and a mask of those that failed."""
        nodes = self.heterodyne.nodes
        harmonics = self.waveform.harmonics(sources, nodes, self.heterodyne.orders.tolist())
        has_failed = np.asarray(~np.isfinite(harmonics).all((1, 2, 3)))
        harmonics[has_failed] = 0
        values = np.zeros(
            (len(harmonics), len(self.calibrations), 2, NODES * any(self.calibrations))
        )
        for detector, calibration in enumerate(self.calibrations):
            if calibration is not None:
                values[:, detector] = calibration.draw(len(values), random)
        factors = calibration_factors(self.calibrations, values, nodes)
        return self.heterodyne.templates(harmonics, factors), values, has_failed

    def __call__(self, sources: Parameters, partners: Partners, seed: int) -> Marginalised:
        random = np.random.default_rng(seed)
        templates, calibration, has_failed = self.templates(sources, random)
        overlaps = self.heterodyne.overlaps(templates, partners.arrivals)
        products = self.heterodyne.products(templates.coefficients)
        norms = norm_terms(products, partners.arrivals.factors)
        is_in_time = abs(partners.time - templates.lag[:, None]) <= TIME_WINDOW
        log_factors = np.where(is_in_time, partners.log_factors, -np.inf)
        picked, log_shares = _pick(self._at_best_phase(overlaps, norms) + log_factors, random)
        rows = np.arange(len(picked))
        own = (rows[:, None], picked)
        phases, overlap, norm = self._on_phase_grid(overlaps[:, *own], norms[:, *own], random)
        terms = self.integral(overlap, norm) + (log_factors[own] - log_shares)[..., None]
        log_sum, term = _sum_and_draw(terms.reshape(len(rows), -1), random)
        pick, point = np.unravel_index(term, terms.shape[1:])
        log_likelihood = log_sum - np.log(terms[0].size * len(partners.time))
        return Marginalised(
            log_likelihood=np.where(has_failed, np.nan, log_likelihood),
            partner=picked[rows, pick],
            lag=templates.lag,
            turn=templates.turn,
            phase=phases[rows, point],
            overlap=overlap[rows, pick, point].astype(float),
            norm=norm[rows, pick, point].astype(float),
            calibration=calibration,
        )

    def estimator(self, templates: Templates) -> Callable[[Arrivals], FloatArray]:
        """Gives the cheap estimate (n, P) of the log likelihood, up to a constant."""
        series = self.heterodyne.series(templates.coefficients)
        products = self.heterodyne.products(templates.coefficients)
        return lambda arrivals: self._at_best_phase(
            overlaps_in(series, arrivals).transpose(1, 2, 0).copy(),
            norm_terms(products, arrivals.factors),
        )

    def _at_best_phase(self, overlaps: ComplexArray, norms: ComplexArray) -> FloatArray:
        """The log likelihood (n, P) at about the best phase, from terms (M, n, P).

        The best of a few phases is moved to the top of a parabola, and then by a Newton step. With
        ' for the derivative in phase, it adds slope^2 / (2 curvature) to <d, h>, where

            slope = <d, h>' - <d, h> <h, h>' / (2 <h, h>),        curvature = -<d, h>''.
        """
        orders = self.heterodyne.orders.astype(np.float32)
        steps = orders - orders[0]
        grid = 2 * np.pi * np.arange(_ROUGH_PHASES) / _ROUGH_PHASES
        snrs = _over_phases(overlaps, -orders, grid)
        snrs /= np.sqrt(np.maximum(_over_phases(norms, steps, grid), 1e-20))
        top = snrs.argmax(-1)[..., None]
        around = np.take_along_axis(snrs, (top + np.arange(-1, 2)) % _ROUGH_PHASES, -1)
        phase = (grid[1] * (top[..., 0] + parabola_top(*np.moveaxis(around, -1, 0)))).astype("f")
        phasors = [np.ones(phase.shape, np.complex64), np.cos(phase) + 1j * np.sin(phase)]
        while len(phasors) <= orders.max():
            phasors.append(phasors[-1] * phasors[1])
        overlaps = overlaps * np.conj(phasors[int(orders[0]) :])
        norms = norms * phasors[: len(steps)]
        overlap = overlaps.real.sum(0)
        norm = np.maximum(norms.real.sum(0), 1e-20)
        slope = np.tensordot(orders, overlaps.imag, 1)
        slope += overlap * np.tensordot(steps, norms.imag, 1) / (2 * norm)
        curvature = np.maximum(np.tensordot(orders**2, overlaps.real, 1), 2 * abs(slope) + 1e-20)
        return self.integral(overlap + slope**2 / (2 * curvature), norm)

    def _on_phase_grid(
        self, overlaps: ComplexArray, norms: ComplexArray, random: np.random.Generator
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each source's phases (n, G), and <d, h> and <h, h> (n, R, G), from terms (M, n, R)."""
        count = max(round(_PHASES_PER_SNR * self.snr), _FEWEST_PHASES)
        grid = 2 * np.pi * np.arange(count) / count
        origins = random.uniform(0, grid[1], overlaps.shape[1])

        def summed(terms: ComplexArray, orders: np.ndarray) -> FloatArray:
            moved = terms * np.exp(1j * np.outer(orders, origins))[..., None]
            return _over_phases(moved, orders, grid).astype(np.float32)

        orders = self.heterodyne.orders
        return origins[:, None] + grid, summed(overlaps, -orders), summed(norms, orders - orders[0])


def calibration_factors(
    calibrations: tuple[SplineCalibration | None, ...], values: FloatArray, frequencies: FloatArray
) -> ComplexArray | None:
    """C (n, K, F) for values (n, K, 2, NODES), or `None` if every detector is exact."""
    if not any(calibrations):
        return None
    factors = np.ones((*values.shape[:2], len(frequencies)), complex)
    for detector, calibration in enumerate(calibrations):
        if calibration is not None:
            factors[:, detector] = calibration.factor(values[:, detector], frequencies)
    return factors


def _over_phases(terms: ComplexArray, orders: np.ndarray, phases: FloatArray) -> FloatArray:
    """Re sum_m terms_m exp(i order_m phase), shape (..., G), from terms (M, ...) and G phases."""
    flat = terms.reshape(len(terms), -1)
    angles = np.outer(orders, phases)
    waves = np.r_[np.cos(angles), -np.sin(angles)].astype(np.float32)
    return np.asarray(np.r_[flat.real, flat.imag].T @ waves).reshape(*terms.shape[1:], -1)


def _pick(estimates: FloatArray, random: np.random.Generator) -> tuple[np.ndarray, FloatArray]:
    """A few partners (n, R) for each source, evenly spread, and the log of each one's chance."""
    shares = softmax(_BETA * np.maximum(estimates, -1e30), -1)
    running = np.cumsum(shares, -1)
    levels = (np.arange(_PICKED) + random.random((len(shares), 1))) / _PICKED * running[:, -1:]
    picked = np.sum(running[:, None] < levels[..., None], -1)
    return picked, np.log(np.take_along_axis(shares, picked, -1))


def _sum_and_draw(terms: FloatArray, random: np.random.Generator) -> tuple[FloatArray, np.ndarray]:
    """The log of each row's sum of exp(terms), and the place of one term, drawn by its share."""
    top = np.maximum(terms.max(-1, keepdims=True), -1e30)
    running = np.cumsum(np.exp(terms - top), -1)
    drawn = np.sum(running < random.random(top.shape) * running[:, -1:], -1)
    with np.errstate(divide="ignore"):
        return top[:, 0] + np.log(running[:, -1]), drawn
