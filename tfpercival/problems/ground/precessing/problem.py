"""The `Problem` of a model of precessing black holes. It finds an event as an aligned one does."""

import functools

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.protocols import Likelihood, RefineRequest
from tfpercival.core.warnings import Message
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.inclined_cube import InclinedCube
from tfpercival.priors.precessing_cube import PrecessingCube
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import aligned_part, is_precessing
from tfpercival.problems.ground.checks import event_warnings
from tfpercival.problems.ground.event import Event, EventObservation
from tfpercival.problems.ground.exact.analysis import Analysis
from tfpercival.problems.ground.harmonics import binned_harmonics
from tfpercival.problems.ground.injections import InjectedSignals, PolarisedSignals
from tfpercival.problems.ground.node_sums import LOOSE_WINDOW
from tfpercival.problems.ground.precessing.best_fit import best_fit
from tfpercival.problems.ground.precessing.settings import check_precessing_prior
from tfpercival.problems.ground.problem import GroundProblem
from tfpercival.problems.ground.screening import RicherFit
from tfpercival.problems.ground.search import QUICK, THOROUGH
from tfpercival.problems.ground.settings import intrinsic_prior
from tfpercival.waveforms.polarised import XPHM, Approximant

# The aligned template may miss this share of a precessing signal's squared SNR. The tests of its
# residual allow for that, and `refine` repeats them strictly with its own best fit.
_MISSED_BY_TEMPLATE = 0.3
# This many draws start the search for a waveform that explains a burst.
_NETWORK_DRAWS = 384


class PrecessingProblem(GroundProblem):
    # Training's search tries only templates near the truth, and one climber serves it. In real data
    # the bank's best template may be far off, and it takes more climbers to end as near.
    effort = QUICK._replace(climbers=THOROUGH.climbers)
    window = LOOSE_WINDOW

    def inputs_of(self, event: Event) -> FloatArray:
        harmonics = binned_harmonics(event, self.roman, self.band, list(self.detectors))
        return np.r_[event.template.inputs, harmonics.row()]

    def likelihood(
        self, observation: EventObservation, request: RefineRequest, random: np.random.Generator
    ) -> Likelihood:
        return self.exact_likelihood(observation, request, random)

    def richer_fit(self, event: Event, goal: float) -> RicherFit:
        prior, cube = self.network.prior, self._own_cube
        analysis = Analysis(event, self.roman, prior, cube, Approximant(XPHM), RefineRequest(1))
        state = self.network.predict(self.inputs_of(event)).state
        random = np.random.default_rng(0)
        uniform = random.random((_NETWORK_DRAWS, 1, cube.size + 1))
        x, _ = cube.locate(self.network.runtime.transport(state[None], uniform)[:, 0])
        return best_fit(analysis, x, goal, random)

    def _default_approximant(self) -> str:
        return XPHM

    def _signals(self) -> InjectedSignals:
        return PolarisedSignals(Approximant(XPHM))

    def _warnings_of_template(self, event: Event) -> list[Message]:
        return event_warnings(event, self.template_of(event), _MISSED_BY_TEMPLATE)

    def _aligned_cube(self, prior: Prior) -> UnitCube:
        if is_precessing(prior):
            return self._whole_cube(prior).aligned
        return super()._aligned_cube(prior)

    def _whole_cube(self, prior: Prior) -> PrecessingCube | InclinedCube:
        if prior is self.network.prior:
            return self._own_cube
        if is_precessing(prior):
            return PrecessingCube(intrinsic_prior(prior), self.network.parameters)
        return super()._whole_cube(prior)

    @functools.cached_property
    def _own_cube(self) -> PrecessingCube:
        return PrecessingCube(intrinsic_prior(self.network.prior), self.network.parameters)

    def _check_prior(self, prior: Prior) -> None:
        if is_precessing(prior):
            check_precessing_prior(prior)
        super()._check_prior(aligned_part(prior))
