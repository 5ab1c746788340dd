"""The likelihood of an event's masses and spins, summed over its other seven parameters.

Distance and phase are integrated by a table. Sky, orientation and time are summed over random
partners from a pool, so each value is an unbiased estimate, which is all that importance sampling
needs.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.parallel import pieces_for_cores
from tfpercival.core.protocols import Distribution, Parameters, Proposal, Waveform, rows_of
from tfpercival.core.reconstruction import Reconstruction
from tfpercival.core.sampling import SHARED, Draws, Schedule, Strategy
from tfpercival.inference.fisher import neighbours
from tfpercival.inference.importance import NetworkProposal, kernels_around
from tfpercival.inference.weights import log_mean
from tfpercival.priors.binary import complete
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.extrinsic import TIME_WINDOW, extrinsic_priors
from tfpercival.priors.host import fixed_sky
from tfpercival.priors.prior import Prior
from tfpercival.problems.ground.aligned_pool import AlignedGuide, aligned_pool
from tfpercival.problems.ground.checks import with_time_warning
from tfpercival.problems.ground.columns import ALIGNED_COLUMNS, finished_samples
from tfpercival.problems.ground.distance import DistanceIntegral
from tfpercival.problems.ground.event import EventObservation
from tfpercival.problems.ground.extrinsic import pick
from tfpercival.problems.ground.fit_checks import coherence_warnings
from tfpercival.problems.ground.overlaps import Overlaps
from tfpercival.problems.ground.reconstruction import event_reconstruction

# Rounds stay small, so that the proposal can adapt between them.
_SCHEDULE = Schedule(
    first=1024, margin=1.05, fewest=256, growth=1 / 3, most_per_sample=25, least_samples=1000
)
# Each block of this many waveforms meets its own random set of this many extrinsic samples.
_BLOCK = 64
_PARTNERS = 128
# Blocks of this many of the final waveforms stay in the cache.
_FINAL_BLOCK = 128
# The network proposes the draws if at least this share of this many lie in a user's prior.
_LEAST_INSIDE = 0.05
_TRIAL_DRAWS = 1000
# The pool is drawn until it is worth this many times the samples asked for.
_POOL_MARGIN = 10


class _Partner(NamedTuple):
    """For each waveform, one extrinsic sample that was drawn by its share of the likelihood.

    Attributes:
        pool_index: Its place in the pool.
        overlap, norm: <d, h> and <h, h> at 1 Mpc.
        time: At the Earth's centre, for this waveform.
    """

    pool_index: np.ndarray
    overlap: ComplexArray
    norm: FloatArray
    time: FloatArray

    @classmethod
    def of(cls, draws: Draws) -> "_Partner":
        return cls._make(draws.latent[name] for name in cls._fields)


class EventLikelihood:
    """The `Likelihood` of one event, on the cube of a prior's masses and spins.

    Args:
        overlaps: The event's data around its best waveform.
        goal: The effective sample size that refinement will aim at.
        waveform: The one to which the last draws are reweighted, if any.
    """

    def __init__(
        self,
        observation: EventObservation,
        overlaps: Overlaps,
        prior: Prior,
        cube: UnitCube,
        goal: int,
        waveform: Waveform | None,
        random: np.random.Generator,
    ) -> None:
        self._event = observation.event
        self._overlaps = overlaps
        self._prior = prior
        self._cube = cube
        self._waveform = waveform
        self._random = random
        self._snr = np.sqrt(np.sum(abs(overlaps.series).max(-1) ** 2 / overlaps.norms))
        distance = prior.marginals["luminosity_distance"]
        self._integral = DistanceIntegral(distance, self._snr, np.sqrt(overlaps.norms.sum()))
        instrument = self._event.instrument
        guide = AlignedGuide(overlaps, instrument, self._integral)
        self._pool = aligned_pool(guide, _POOL_MARGIN * goal, fixed_sky(prior), random)
        self.size = cube.size
        incoherent = coherence_warnings(self._event.template.snr, self._pool.best_snr)
        self.warnings = observation.warnings + incoherent
        self.strategy = Strategy(
            schedule=_SCHEDULE,
            curvature=self._curvature,
            final=None if waveform is None else functools.partial(self._with_waveform, waveform),
        )

    def provenance(self) -> dict[str, Any]:
        return {
            "data": self._event.describe(),
            "prior": self._prior.to_json(),
            "extrinsic_prior": extrinsic_priors(
                self._event.instrument.time, fixed_sky(self._prior)
            ),
            "waveform": (self._waveform or self._overlaps.roman).label,
        }

    def proposal(self, posterior: Distribution) -> Proposal:
        """The network or, if a user's prior cuts it off, kernels at the best points near it.

        Its draws also show whether the prior on the time cuts the posterior, so this call may add
        to the `warnings`.
        """
        theta = posterior.sample(_TRIAL_DRAWS, 0)
        values = complete(dict(zip(posterior.parameters, theta.T, strict=True)))
        x = self._cube.encode(values).numpy()
        inside = np.all((x >= 0) & (x <= 1), -1)
        if self._cube.parameters == posterior.parameters and inside.mean() >= _LEAST_INSIDE:
            self._check_times(x[inside])
            return NetworkProposal(posterior, self._cube)
        starts = np.r_[np.clip(x, 0, 1), self._random.random(x.shape)]
        kernels = kernels_around(self, starts, self._random)
        trials, _ = kernels.sample(_TRIAL_DRAWS, self._random)
        self._check_times(trials)
        return kernels

    def _check_times(self, x: FloatArray) -> None:
        """Warn if the prior on the time cuts off waveforms like those at these points (n, N)."""
        if len(x):
            lags = self._overlaps.templates(self._cube.values(x[:_BLOCK])).lag
            time = self._event.instrument.time
            self.warnings = with_time_warning(self.warnings, self._pool, time, lags)

    def evaluate(self, x: FloatArray, random: np.random.Generator) -> Draws:
        values = self._cube.values(x)
        blocks = [rows_of(values, slice(i, i + _BLOCK)) for i in range(0, len(x), _BLOCK)]
        parts = [self._sum_over_partners(block, random) for block in blocks]
        log_likelihood, partner = tf.nest.map_structure(lambda *v: np.concatenate(v), *parts)
        latent = partner._asdict() | {SHARED: partner.pool_index}
        return Draws(x, log_likelihood, self._cube.log_prior(values).numpy(), latent)

    def samples(self, draws: Draws, random: np.random.Generator) -> dict[str, FloatArray]:
        partner = _Partner.of(draws)
        geometry = pick(self._pool.geometry, partner.pool_index)._replace(time=partner.time)
        samples = self._cube.values(draws.x)
        samples |= self._integral.draw(partner.overlap, partner.norm, random)
        samples |= self._event.instrument.parameters(geometry)
        factor = np.exp(-2j * samples["phase"]) / samples["luminosity_distance"]
        samples["log_likelihood"] = (factor * partner.overlap).real - samples["snr"] ** 2 / 2
        return finished_samples(samples, self._prior, ALIGNED_COLUMNS)

    def reconstruction(self, draws: Draws, samples: Parameters) -> Reconstruction:
        waveform = self._waveform or self._overlaps.roman
        low = np.min(self._event.spectra.bands)

        def strain_of(row: int, grid: FloatArray) -> ComplexArray:
            source = complete(rows_of(samples, [row]))
            modes = waveform.modes(source, grid[grid >= low])
            (strain,) = self._event.instrument.project(modes, source)
            return np.pad(strain, ((0, 0), (np.sum(grid < low), 0)))

        return event_reconstruction(self._event, samples, strain_of)

    def _with_waveform(self, waveform: Waveform, draws: Draws) -> Draws:
        """Each draw keeps its partner, so the weights hold no noise from the sum over partners."""
        old = _Partner.of(draws)
        values = self._cube.values(draws.x)
        parts = [
            self._partner_under(waveform, rows_of(values, block), old.pool_index[block])
            for block in pieces_for_cores(len(draws), _FINAL_BLOCK)
        ]
        new = _Partner._make(map(np.concatenate, zip(*parts, strict=True)))
        change = self._integral(new.overlap, new.norm) - self._integral(old.overlap, old.norm)
        change[abs(new.time) > TIME_WINDOW] = -np.inf
        return Draws(draws.x, draws.log_likelihood + change, draws.log_prior, new._asdict())

    def _partner_under(
        self, waveform: Waveform, parameters: Parameters, pool_index: np.ndarray
    ) -> _Partner:
        templates = self._overlaps.templates_of(waveform, parameters)
        arrivals = pick(self._pool.arrivals, pool_index)
        return _Partner(
            pool_index=pool_index,
            overlap=np.sum(templates.conjugates * self._overlaps.combined(arrivals), -1),
            norm=np.sum(templates.norms * abs(arrivals.factors.T) ** 2, -1),
            time=self._pool.geometry.time[pool_index] - templates.lag,
        )

    def _sum_over_partners(
        self, parameters: Parameters, random: np.random.Generator
    ) -> tuple[FloatArray, _Partner]:
        """The log likelihood (n,) of a block of waveforms, from terms of shape (n, partners)."""
        templates = self._overlaps.templates(parameters)
        partners = self._pool.partners(_PARTNERS, random)
        arrivals = pick(self._pool.arrivals, partners)
        overlap = templates.conjugates @ self._overlaps.combined(arrivals).T
        norm = templates.norms @ abs(arrivals.factors) ** 2
        time = self._pool.geometry.time[partners] - templates.lag[:, None]
        terms = self._integral(overlap, norm) + self._pool.log_factors[partners]
        terms = np.where(abs(time) <= TIME_WINDOW, terms, -np.inf)
        # Adding Gumbel noise makes the largest term a draw in proportion to all of them.
        drawn = np.argmax(terms + random.gumbel(size=terms.shape), -1)
        own = (np.arange(len(terms)), drawn)
        return log_mean(terms), _Partner(partners[drawn], overlap[own], norm[own], time[own])

    def _curvature(self, x: FloatArray) -> FloatArray:
        """The Fisher matrix (n, N, N) in the cube, with amplitude, phase and time free."""
        points, steps = map(np.asarray, neighbours(x))
        templates = self._overlaps.unit_templates(self._cube.values(points))
        here, near = np.split(templates.reshape(len(x), self.size + 1, -1), [1], axis=1)
        in_phase = near * np.exp(-1j * np.angle(np.sum(near * here.conj(), -1, keepdims=True)))
        slopes = (in_phase - here) / steps
        return np.asarray(self._snr**2 * (slopes @ slopes.conj().transpose(0, 2, 1)).real)
