"""The likelihood of sources, summed over sky, time, polarisation, phase and distance.

Each waveform meets P extrinsic samples, which are drawn at random from a pool. Distance is
integrated by a table. Each step is unbiased, and so is the result.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from tfpercival.core.arrays import ComplexArray, FloatArray, Parameters, parabola_top
from tfpercival.ground.likelihood.distance import DistanceAtPhase, DistanceIntegral
from tfpercival.ground.likelihood.heterodyne import Heterodyne, Templates, norm_terms
from tfpercival.instruments.calibration import NODES, SplineCalibration, calibration_factors
from tfpercival.instruments.detectors import Arrivals, DetectorNetwork, Geometry
from tfpercival.priors.extrinsic import TIME_WINDOW
from tfpercival.waveforms.interface import Waveform

_PICKED = 8
# The picks follow the cheap estimate to this power, because the best phase is only roughly known.
_BETA = 0.8
# The likelihood is about 1 / (2 SNR) wide in phase, which this many points for each unit of SNR
# resolve.
_PHASES_PER_SNR = 5
_FEWEST_PHASES = 32
# A multiple of 3 and 4, so that every peak of one order is missed by as much.
_ROUGH_PHASES = 12


class ExtrinsicSamples(NamedTuple):
    """P places, orientations and times, along the last axis of each array.

    Attributes:
        geometry: Its times are those of a waveform with no lag.
        log_weights: Their weights, times any function of them, add up to its mean under the prior.
    """

    geometry: Geometry
    log_weights: FloatArray

    def take(self, chosen: np.ndarray | slice) -> "ExtrinsicSamples":
        geometry = Geometry._make(field[chosen] for field in self.geometry)
        return ExtrinsicSamples(geometry, self.log_weights[chosen])


@dataclass(frozen=True, eq=False)
class Marginaliser:
    """All that a worker needs to evaluate sources whose waveform is a dominant mode.

    The phase then has a closed integral, and the extrinsic samples hold the inclination.

    Attributes:
        over_phase: The integral over distance and phase of one order alone.
        calibrations: Each detector's, or `None` where it is taken to be exact.
    """

    waveform: Waveform
    heterodyne: Heterodyne
    instrument: DetectorNetwork
    calibrations: tuple[SplineCalibration | None, ...]
    over_phase: DistanceIntegral

    @property
    def integral(self) -> DistanceIntegral:
        """That over all that a drawn term leaves open."""
        return self.over_phase

    def arrivals(self, geometry: Geometry) -> Arrivals:
        """The detectors' responses (K, Q, P) to each polarisation, and their times (K, P)."""
        factors, times = self.instrument.arrivals(geometry)
        return Arrivals(factors[:, None].astype(np.complex64), times)

    def calibration(self, count: int, random: np.random.Generator) -> FloatArray:
        """Draws (count, K, 2, NODES) from its prior. They are empty if every detector is exact."""
        values = np.zeros((count, len(self.calibrations), 2, NODES * any(self.calibrations)))
        for detector, calibration in enumerate(self.calibrations):
            if calibration is not None:
                values[:, detector] = calibration.draw(count, random)
        return values

    def templates(self, sources: Parameters, calibration: FloatArray) -> Templates:
        """A waveform that fails is zero, and so is its SNR."""
        harmonics = self._harmonics(sources)
        harmonics[~np.isfinite(harmonics).all((1, 2, 3))] = 0
        factors = calibration_factors(self.calibrations, calibration, self.heterodyne.nodes)
        return self.heterodyne.templates(harmonics, factors)

    def __call__(
        self, sources: Parameters, extrinsic: ExtrinsicSamples, seed: int
    ) -> dict[str, FloatArray]:
        """Each source's log likelihood `total`, and one term of its sum, drawn by its share.

        The term has the fields of its sample's `Geometry`, its `phase`, its `calibration`, and
        what `at_term` gives.
        """
        random = np.random.default_rng(seed)
        calibration = self.calibration(len(sources["chirp_mass"]), random)
        templates = self.templates(sources, calibration)
        overlaps, norms = self._terms(templates, extrinsic.geometry)
        is_in_time = abs(extrinsic.geometry.time - templates.lag[:, None]) <= TIME_WINDOW
        log_weights = np.where(is_in_time, extrinsic.log_weights, -np.inf)
        total, drawn, phase = self._summed(overlaps, norms, log_weights, random)
        rows = np.arange(len(drawn))
        term = self._at(templates, overlaps[:, rows, drawn], norms[:, rows, drawn], phase)
        term |= extrinsic.take(drawn).geometry._asdict()
        return term | {"total": total, "phase": phase, "calibration": calibration}

    def at_term(self, sources: Parameters, term: Parameters) -> dict[str, FloatArray]:
        """Each source at a term that another marginaliser drew for it.

        Its time is the sample's less `lag`, and its psi the sample's plus `turn`. It has <d, h> and
        <h, h> at 1 Mpc as `overlap` and `norm`, and the waveform's `roughness`.
        """
        templates = self.templates(sources, term["calibration"])
        overlaps, norms = self._terms(templates, Geometry._make(map(term.get, Geometry._fields)))
        return self._at(
            templates, overlaps.diagonal(0, 1, 2), norms.diagonal(0, 1, 2), term["phase"]
        )

    def roughly(self, overlaps: ComplexArray, norms: ComplexArray) -> FloatArray:
        """A cheap estimate (n, P) of the log likelihood, from terms (M, n, P)."""
        return self.over_phase(overlaps[0], norms[0].real)

    def _harmonics(self, sources: Parameters) -> ComplexArray:
        face_on = {**sources, "theta_jn": 0 * sources["chirp_mass"]}
        return self.waveform.harmonics(face_on, self.heterodyne.nodes)[:, :, :1]

    def _terms(self, templates: Templates, geometry: Geometry) -> tuple[ComplexArray, ComplexArray]:
        """Those (M, n, P) of <d, h> and of <h, h>."""
        arrivals = self.arrivals(geometry)
        products = self.heterodyne.products(templates.coefficients)
        return self.heterodyne.overlaps(templates, arrivals), norm_terms(products, arrivals.factors)

    def _summed(
        self,
        overlaps: ComplexArray,
        norms: ComplexArray,
        log_weights: FloatArray,
        random: np.random.Generator,
    ) -> tuple[FloatArray, np.ndarray, FloatArray]:
        """The log of each source's sum (n,), and the sample and the phase of one of its terms."""
        total, drawn = _sum_and_draw(self.roughly(overlaps, norms) + log_weights, random)
        return total, drawn, np.zeros(len(total))

    def _at(
        self, templates: Templates, overlaps: ComplexArray, norms: ComplexArray, phase: FloatArray
    ) -> dict[str, FloatArray]:
        orders = self.heterodyne.orders[:, None]
        return {
            "lag": templates.lag,
            "turn": templates.turn,
            "overlap": np.sum(overlaps * np.exp(-1j * orders * phase), 0),
            "norm": np.sum(norms * np.exp(1j * (orders - orders[0]) * phase), 0).real,
            "roughness": self.heterodyne.roughness(templates.coefficients),
        }


@dataclass(frozen=True, eq=False)
class HarmonicMarginaliser(Marginaliser):
    """The same for any other waveform, whose inclination is among the sources' parameters.

    A cheap estimate at the best phase picks a few of the samples, and those are summed over a grid
    of phases with a random origin.

    Attributes:
        snr: About the highest that any source will have.
    """

    at_phase: DistanceAtPhase
    snr: float

    @property
    def integral(self) -> DistanceIntegral:
        return self.at_phase

    def arrivals(self, geometry: Geometry) -> Arrivals:
        patterns, times = self.instrument.patterns(geometry)
        return Arrivals(np.stack([patterns, patterns.conj()], 1).astype(np.complex64), times)

    def roughly(self, overlaps: ComplexArray, norms: ComplexArray) -> FloatArray:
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

    def _harmonics(self, sources: Parameters) -> ComplexArray:
        return self.waveform.harmonics(sources, self.heterodyne.nodes)

    def _summed(
        self,
        overlaps: ComplexArray,
        norms: ComplexArray,
        log_weights: FloatArray,
        random: np.random.Generator,
    ) -> tuple[FloatArray, np.ndarray, FloatArray]:
        picked, log_shares = _pick(self.roughly(overlaps, norms) + log_weights, random)
        rows = np.arange(len(picked))
        own = (rows[:, None], picked)
        count = max(round(_PHASES_PER_SNR * self.snr), _FEWEST_PHASES)
        grid = 2 * np.pi * np.arange(count) / count
        origins = random.uniform(0, grid[1], len(rows))

        def on_grid(terms: ComplexArray, orders: np.ndarray) -> FloatArray:
            moved = terms[:, *own] * np.exp(1j * np.outer(orders, origins))[..., None]
            return _over_phases(moved, orders, grid).astype(np.float32)

        orders = self.heterodyne.orders
        terms = self.at_phase(on_grid(overlaps, -orders), on_grid(norms, orders - orders[0]))
        terms += (log_weights[own] - log_shares - np.log(_PICKED * count))[..., None]
        total, drawn = _sum_and_draw(terms.reshape(len(rows), -1), random)
        return total, picked[rows, drawn // count], origins + grid[drawn % count]


def _over_phases(terms: ComplexArray, orders: np.ndarray, phases: FloatArray) -> FloatArray:
    """Re sum_m terms_m exp(i order_m phase), shape (..., G), from terms (M, ...) and G phases."""
    flat = terms.reshape(len(terms), -1)
    angles = np.outer(orders, phases)
    waves = np.r_[np.cos(angles), -np.sin(angles)].astype(np.float32)
    return np.asarray(np.r_[flat.real, flat.imag].T @ waves).reshape(*terms.shape[1:], -1)


def _pick(estimates: FloatArray, random: np.random.Generator) -> tuple[np.ndarray, FloatArray]:
    """A few samples (n, R) for each source, evenly spread, and the log of each one's chance."""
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
