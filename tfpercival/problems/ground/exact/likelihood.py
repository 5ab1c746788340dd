"""The `Likelihood` of an event's masses, spins and inclination under any waveform."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray
from tfpercival.core.parallel import can_be_shared, on_all_cores, pieces_for_cores
from tfpercival.core.protocols import Distribution, Parameters, Proposal, rows_of
from tfpercival.core.reconstruction import Reconstruction
from tfpercival.core.sampling import SHARED, Adaptation, Draws, Schedule, Strategy
from tfpercival.core.warnings import Code, Message, codes_of, is_void
from tfpercival.inference.importance import NetworkProposal
from tfpercival.inference.student_mixture import fit_mixture
from tfpercival.instruments.responses import Geometry
from tfpercival.problems.ground.checks import with_time_warning
from tfpercival.problems.ground.event import Event
from tfpercival.problems.ground.exact.analysis import Analysis
from tfpercival.problems.ground.exact.checks import (
    failure_warnings,
    poor_waveform_warnings,
    with_best_fit,
)
from tfpercival.problems.ground.exact.full import FullLikelihood
from tfpercival.problems.ground.exact.marginal import Marginalised, Partners
from tfpercival.problems.ground.exact.pools import Pools
from tfpercival.problems.ground.extrinsic import ExtrinsicPool, pick
from tfpercival.problems.ground.fit_checks import coherence_warnings
from tfpercival.problems.ground.reconstruction import event_reconstruction
from tfpercival.waveforms.polarised import WaveformError

_SCHEDULE = Schedule(
    first=2048, margin=1.03, fewest=512, growth=1 / 4, most_per_sample=150, least_samples=2000
)
# Where the prior holds no signal or only a part of one, no number of draws gives an answer that
# means much.
_SCHEDULE_FOR_NOISE = replace(_SCHEDULE, most_per_sample=5)
# Each block of at most this many waveforms meets its own random set of this many partners.
_BLOCK = 128
_PARTNERS = 256
# This many waveforms guide each pool. The first are the best of this many trial draws.
_GUIDES = 24
_TRIAL_DRAWS = 256
# A round's pool is worth this many times the effective samples expected of the round, and at least
# this many.
_POOL_MARGIN = 10
_LEAST_POOL = 500
# The network proposes the draws if at least this share of them lie in a user's prior.
_LEAST_INSIDE = 0.2
_NODE_COUNTS = (112, 192, 320, 512, 800)
# Nodes are added until the heterodyned log likelihood of this share of the trial draws is this
# near the full one, or until more nodes take off less than this share of the error.
_TRIAL_SHARE = 0.97
_TRIAL_TOLERANCE = 0.1
_LEAST_GAIN = 0.25
# Every final sample gets the full likelihood if a fifth of this many trial draws are still further
# off than the first of these, or any of as many final samples is further off than the second.
_CHECKS = 32
_USUAL_TOLERANCE = 0.065
_FINAL_TOLERANCE = 0.2


class _Latent(NamedTuple):
    """The term that was drawn for each source, with its <d, h> and <h, h> at 1 Mpc."""

    longitude: FloatArray
    dec: FloatArray
    psi: FloatArray
    time: FloatArray
    phase: FloatArray
    overlap: FloatArray
    norm: FloatArray
    calibration: FloatArray


class ExactLikelihood:
    """Sky, time, psi, phase, distance and calibration are summed over.

    Args:
        warnings: Those of the event's aligned template.
        check: Gives the same warnings for the event with a better fit as its template.
    """

    # Points of the cube whose waveforms decide where the next pool is drawn. `proposal` sets them.
    _guides: FloatArray
    # The latest round's draws of the sky, the time and psi.
    _pool: ExtrinsicPool
    # The seconds by which that round's guides were advanced.
    _lags: FloatArray

    def __init__(
        self,
        analysis: Analysis,
        warnings: list[Message],
        check: Callable[[Event], list[Message]],
        random: np.random.Generator,
    ) -> None:
        self._analysis = analysis
        self._check = check
        self._random = random
        self._instrument = analysis.event.instrument
        self._marginaliser = analysis.marginaliser(_NODE_COUNTS[0])
        self._pools = Pools(
            self._instrument, analysis.event.template.snrs, analysis.over_phase, analysis.host
        )
        self._is_parallel = can_be_shared(analysis.waveform)
        self._expected_efficiency = 0.1
        self._failures: list[np.ndarray] = []
        self._needs_full = False
        self._accuracy: dict[str, Any] = {}
        self.size = analysis.cube.size
        self.warnings = list(warnings)
        is_hopeless = is_void(warnings) or Code.LOUDER_NEARBY in codes_of(warnings)
        self.strategy = Strategy(
            schedule=_SCHEDULE_FOR_NOISE if is_hopeless else _SCHEDULE,
            adaptation=Adaptation(periodic=analysis.cube.periodic, focus=self._focus),
            final=self._final,
        )

    def provenance(self) -> dict[str, Any]:
        return self._analysis.provenance() | {"heterodyne": self._accuracy}

    def proposal(self, posterior: Distribution) -> Proposal:
        """The network or, if it does not suit a user's prior, a mixture fitted to its draws.

        Trial draws from it also choose the first guides and the nodes, so call this first. They
        are the same for every seed, because those choices set the cost of the whole run.
        """
        random = np.random.default_rng(0)
        cube = self._analysis.cube
        proposal: Proposal = NetworkProposal(posterior, cube)
        x: FloatArray = np.empty((0, cube.size))
        if cube.parameters == posterior.parameters:
            x, log_density = proposal.sample(_TRIAL_DRAWS, random)
            x = x[np.isfinite(log_density)]
        if len(x) < _LEAST_INSIDE * _TRIAL_DRAWS:
            x = self._analysis.nearest_points(posterior, 8 * _TRIAL_DRAWS, random)
            proposal = fit_mixture(x, np.zeros(len(x)), cube.periodic, random)
        trials = x[:_TRIAL_DRAWS]
        templates, _, _ = self._marginaliser.templates(self._analysis.sources(trials), random)
        self._guides = trials[np.argsort(-templates.snr)[:_GUIDES]]
        weighed = self.evaluate(trials, random)
        # The loudest waveforms guided that pool, but they may be rare in the posterior.
        log_weights = weighed.log_posterior - proposal.log_prob(trials)
        typical = weighed.take(np.argsort(-log_weights)[:_CHECKS])
        self._guides = typical.x[:_GUIDES]
        if not is_void(self.warnings):
            errors = self._add_nodes(typical, random)
            self._needs_full = bool(np.mean(errors > _USUAL_TOLERANCE) > 0.2)
        return proposal

    def evaluate(self, x: FloatArray, random: np.random.Generator) -> Draws:
        typical = self._analysis.sources(self._guides)
        goal = max(_POOL_MARGIN * self._expected_efficiency * len(x), _LEAST_POOL)
        self._pool, self._lags = self._pools.draw(self._marginaliser, typical, goal, random)
        return self._evaluate_on_pool(x, random)

    def samples(self, draws: Draws, random: np.random.Generator) -> dict[str, FloatArray]:
        samples = self._parameters(draws)
        calibration = draws.latent["calibration"]
        if not is_void(self.warnings):
            self.warnings = self._warnings_of_best(samples, calibration)
        self.warnings = with_time_warning(
            self.warnings, self._pool, self._instrument.time, self._lags
        )
        failed = float(np.concatenate(self._failures).mean())
        self.warnings += failure_warnings(failed, self._analysis.waveform.label)
        return self._analysis.finished(samples, calibration)

    def reconstruction(self, draws: Draws, samples: Parameters) -> Reconstruction | None:
        """`None` if the waveform fails on a whole grid for any sample that it shows."""
        parameters = self._parameters(draws)
        strain_of = functools.partial(
            self._analysis.on_grid, parameters, draws.latent["calibration"]
        )
        try:
            return event_reconstruction(self._analysis.event, samples, strain_of)
        except WaveformError:
            return None

    def _evaluate_on_pool(self, x: FloatArray, random: np.random.Generator) -> Draws:
        values = self._analysis.cube.values(x)
        sources = self._analysis.sources_of(values)
        blocks = pieces_for_cores(len(x), _BLOCK)
        partners = [self._pool.partners(_PARTNERS, random) for _ in blocks]
        jobs = [
            (rows_of(sources, block), _partners(self._pool, own), random.integers(2**62))
            for block, own in zip(blocks, partners, strict=True)
        ]
        sums = on_all_cores(self._marginaliser, jobs, self._is_parallel)
        parts = [
            part._replace(partner=own[part.partner])
            for part, own in zip(sums, partners, strict=True)
        ]
        found: Marginalised = tf.nest.map_structure(lambda *each: np.concatenate(each), *parts)
        self._failures.append(np.isnan(found.log_likelihood))
        geometry = pick(self._pool.geometry, found.partner)
        latent = _Latent(
            longitude=geometry.longitude,
            dec=geometry.dec,
            psi=(geometry.psi + found.turn) % np.pi,
            time=geometry.time - found.lag,
            phase=found.phase,
            overlap=found.overlap,
            norm=found.norm,
            calibration=found.calibration,
        )
        log_prior = self._analysis.cube.log_prior(values).numpy()
        log_likelihood = np.where(self._failures[-1], -np.inf, found.log_likelihood)
        # No two samples of any pools have the same psi, so it serves as their name.
        return Draws(x, log_likelihood, log_prior, latent._asdict() | {SHARED: geometry.psi})

    def _focus(self, draws: Draws, efficiency: float) -> None:
        """Take new guides from draws of the posterior."""
        self._guides = draws.x[:_GUIDES]
        self._expected_efficiency = efficiency

    def _add_nodes(self, draws: Draws, random: np.random.Generator) -> FloatArray:
        """Add nodes until trial draws are accurate, and give their errors against `final`."""
        full, final = self._analysis.full, self._analysis.final
        draws = self._with_distances(draws, random)
        errors = self._errors(full, draws)
        for count in _NODE_COUNTS[1:]:
            error = np.quantile(errors, _TRIAL_SHARE, method="lower")
            if error <= _TRIAL_TOLERANCE:
                break
            fewer = self._marginaliser
            self._marginaliser = self._analysis.marginaliser(count)
            again = self._with_distances(self._evaluate_on_pool(draws.x, random), random)
            smaller = self._errors(full, again)
            if np.quantile(smaller, _TRIAL_SHARE, method="lower") > (1 - _LEAST_GAIN) * error:
                self._marginaliser = fewer
                break
            draws, errors = again, smaller
        return errors if final.spectra is full.spectra else self._errors(final, draws)

    def _final(self, draws: Draws) -> Draws:
        """Give each draw a distance, and the full likelihood if the heterodyned one is off."""
        draws = self._with_distances(draws, self._random)
        checked = draws.take(self._random.permutation(len(draws))[:_CHECKS])
        error = float(self._errors(self._analysis.final, checked).max())
        is_accurate = error <= _FINAL_TOLERANCE and not self._needs_full
        self._accuracy = {
            "nodes": len(self._marginaliser.heterodyne.nodes),
            "largest_error": error,
            "reweighted_to_full": not is_accurate,
        }
        if is_accurate:
            return draws
        log_likelihood, snr = self._under(self._analysis.final, draws).T
        change = log_likelihood - draws.latent["log_likelihood"]
        latent = draws.latent | {"log_likelihood": log_likelihood, "snr": snr}
        return Draws(draws.x, draws.log_likelihood + change, draws.log_prior, latent)

    def _with_distances(self, draws: Draws, random: np.random.Generator) -> Draws:
        """The draws with a distance, and the SNR and the log likelihood of all their parameters."""
        overlap = draws.latent["overlap"]
        norm = np.maximum(draws.latent["norm"], 1e-30)
        distance = self._marginaliser.integral.distances(overlap, norm, random)
        snr = np.sqrt(norm) / distance
        log_likelihood = overlap / distance - snr**2 / 2
        added = {"luminosity_distance": distance, "snr": snr, "log_likelihood": log_likelihood}
        return replace(draws, latent=draws.latent | added)

    def _parameters(self, draws: Draws) -> dict[str, FloatArray]:
        """Every parameter of draws that have a distance."""
        latent = draws.latent
        sources = self._analysis.sources(draws.x)
        geometry = Geometry(
            latent["longitude"], latent["dec"], latent["psi"], sources["theta_jn"], latent["time"]
        )
        own = ("phase", "luminosity_distance", "snr", "log_likelihood")
        return (
            sources | self._instrument.parameters(geometry) | {name: latent[name] for name in own}
        )

    def _under(self, full: FullLikelihood, draws: Draws) -> FloatArray:
        """The full log likelihood and the SNR (n, 2) of draws that have a distance."""
        samples = self._parameters(draws)
        blocks = pieces_for_cores(len(draws), _BLOCK)
        jobs = [(rows_of(samples, block), draws.latent["calibration"][block]) for block in blocks]
        return np.concatenate(list(on_all_cores(full, jobs, self._is_parallel)))

    def _errors(self, full: FullLikelihood, draws: Draws) -> FloatArray:
        """Infinite where the waveform fails on the whole grid, and not at the nodes."""
        errors = abs(self._under(full, draws)[:, 0] - draws.latent["log_likelihood"])
        return np.where(np.isfinite(draws.log_likelihood), errors, 0)

    def _warnings_of_best(
        self, samples: dict[str, FloatArray], calibration: FloatArray
    ) -> list[Message]:
        best = int(samples["log_likelihood"].argmax())
        found = self._analysis.event
        strains = self._analysis.on_grid(samples, calibration, best, found.spectra.frequencies)
        fitted = with_best_fit(found, strains)
        label = self._analysis.waveform.label
        if poor := poor_waveform_warnings(fitted.template.snr, found.template.snr, label):
            # What such a fit leaves would be taken for faults of the data.
            return self.warnings + poor
        coherent_snr = np.sqrt(max(2 * samples["log_likelihood"][best], 0))
        return self._check(fitted) + coherence_warnings(fitted.template.snr, coherent_snr)


def _partners(pool: ExtrinsicPool, chosen: np.ndarray) -> Partners:
    arrivals = pick(pool.arrivals, chosen)
    return Partners(arrivals, pool.geometry.time[chosen], pool.log_factors[chosen])
