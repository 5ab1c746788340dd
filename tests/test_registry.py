"""A new kind of source needs its own code and one entry in the registry, and nothing else."""

from dataclasses import dataclass

import numpy as np
import pytest

import tfpercival as tp
from tfpercival import registry
from tfpercival.networks.assembly import build_learned
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.runtime import NetworkPosterior
from tfpercival.priors.cube import UnitCube
from tfpercival.problem import Observation, ProblemKind, Refined, ShippedPrior, SignalProblem
from tfpercival.sampling.importance import NetworkProposal
from tfpercival.sampling.protocols import Draws, Likelihood
from tfpercival.sampling.sampler import Sampler, Schedule, final_draws
from tfpercival.training.design import Defaults, Recipe
from tfpercival.training.streams import CHECKING, PILOT, SimulatorStream, draw_examples

NOISE = 0.1
PRIOR = tp.Prior(level=(-1, 1))


class LevelLikelihood(Likelihood):
    """One measurement of a level in Gaussian noise."""

    size = 1
    cube = UnitCube(PRIOR, ["level"], binary=False)

    def __init__(self, value):
        self.value = value

    def evaluate(self, x, random):
        level = self.cube.values(x)["level"]
        return Draws(x, level * (self.value - level / 2) / NOISE**2, np.zeros(len(x)), {})


def measure(theta, random):
    return theta + NOISE * random.normal(size=theta.shape)


@dataclass(frozen=True)
class LevelObservation(Observation):
    value: float


class LevelProblem(SignalProblem):
    def refine(self, observation, request, random):
        likelihood = LevelLikelihood(observation.value)
        network = NetworkProposal(
            NetworkPosterior(self.network, observation.state), likelihood.cube
        )
        schedule = Schedule(first=500, fewest=100, growth=4, most_per_sample=50)
        explore = Sampler(likelihood, network, schedule, random).extend_to
        estimate = final_draws(explore, likelihood, request.effective_sample_size, [], random)
        return Refined(estimate, likelihood.cube.values(estimate.draws.x), [], {})

    def observe(self, data, time, psd):
        return LevelObservation(self.network.predict(np.array([data])).state, [], data)

    def simulate(self, count, seed, simulator=None):
        return draw_examples(SimulatorStream(PRIOR, measure), count, seed, CHECKING)


class LevelRecipe(Recipe):
    def __init__(self, request):
        super().__init__(request)
        design = request.design.with_front_end(tp.Perceptron(width=16, depth=1))
        self.design = design.filled(1, Defaults(steps=300, components=1))
        self.stream = SimulatorStream(request.prior, measure)
        self.pilot = draw_examples(self.stream, 500, self.seed, PILOT)

    def build(self):
        cube = UnitCube(PRIOR, ["level"], binary=False)
        parts = build_learned(
            self.design.front_end, self.design.head, cube, self.pilot, self.random
        )
        return Estimator(*parts, cube, "log")

    def finish(self, network):
        network.metadata["noise"] = NOISE


KIND = ProblemKind(
    names=("level",),
    problem=LevelProblem,
    recipe=LevelRecipe,
    accepts=lambda prior, physics: "level" in prior,
    shipped=lambda: {"a-level": ShippedPrior(PRIOR, ("level",))},
)


def test_a_new_kind_is_fitted_saved_loaded_checked_and_refined(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(registry, "KINDS", [*registry.KINDS, KIND])
        tp.fit("a-level", progress=False).save(tmp_path / "model")
        model = tp.load(tmp_path / "model")
    assert model.metadata["noise"] == NOISE and not hasattr(model, "mcmc")
    assert tp.check(model, signals=200).summary()["level"]["coverage_90"] == pytest.approx(
        0.9, abs=0.07
    )
    result = model.refine(0.3, seed=0)
    exact = 0.3**2 / (2 * NOISE**2) + np.log(np.sqrt(2 * np.pi) * NOISE / 2)
    assert result.log_bayes_factor == pytest.approx(exact, abs=0.02)
    assert result.samples["level"].std() == pytest.approx(NOISE, rel=0.05)
    with pytest.raises(tp.InputError, match="kind 'level'. Upgrade"):
        tp.load(tmp_path / "model")
