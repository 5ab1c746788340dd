"""How much of a model's accuracy comes from its untrained front end, and how much from training.

    python benchmarks/ablation.py [--signals N] [--seed S] [MODEL...]

For each model, or for every shipped one, it prints the mean log posterior density at the truth less
the prior's, in nats, before and after training. Both networks see the same fresh signals.
"""

import argparse
from typing import Any

import numpy as np
import scipy.stats

import tfpercival as tp
from tfpercival.api.posterior import Posterior
from tfpercival.core.arrays import FloatArray
from tfpercival.core.protocols import Examples
from tfpercival.inference.weights import log_mean
from tfpercival.io.model_folders import shipped_models
from tfpercival.networks import settings
from tfpercival.networks.estimator import Estimator, export
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.priors.cube import UnitCube
from tfpercival.problems.registry import kind_for
from tfpercival.training.design import Design, FitRequest

# The shipped priors are uniform in what their posteriors leave out, so few draws are needed.
PRIOR_DRAWS = 16


def untrained_estimator(model: tp.Model) -> Estimator:
    """The network as `fit` builds it from the model's settings, seed and ROMAN."""
    metadata = model.metadata
    design = Design(_settings(metadata["front_end"]), _settings(metadata["head"]), tp.Training())
    request = FitRequest(
        prior=model.prior,
        parameters=tuple(model.parameters),
        seed=metadata["seed"],
        design=design,
        roman=model.problem.network.roman,
    )
    recipe = kind_for(model.prior).recipe(request)
    return recipe.build().make_weights(recipe.pilot)


def _settings(record: dict[str, Any]) -> Any:
    fields = {name: value for name, value in record.items() if name != "kind"}
    return getattr(settings, record["kind"])(**fields)


def log_prior(cube: UnitCube, theta: FloatArray) -> FloatArray:
    """The prior's log density at `theta` (n, D), averaged over the cube's other coordinates."""
    x, log_jacobian = cube.locate(theta)
    others = np.random.default_rng(0).random((PRIOR_DRAWS, cube.size - x.shape[1]))
    points = (np.c_[x, np.tile(other, (len(x), 1))] for other in others)
    joint = np.array([cube.log_prior(cube.values(each)) for each in points])
    return log_mean(joint, 0) + log_jacobian


def log_posterior(network: TrainedNetwork, examples: Examples) -> FloatArray:
    """A network's log density (n,) at each truth."""
    posterior = Posterior(network, network.predict(examples.inputs).state, [])
    return posterior.log_prob(examples.theta(network.parameters))


def ablate(name: str, signals: int, seed: int) -> str:
    """One model's row of the table."""
    model = tp.load(name)
    estimator = untrained_estimator(model)
    module = export(estimator, tuple(model.metadata["data_shape"]), None)
    examples = model.problem.simulate(signals, seed)
    prior = log_prior(estimator.cube, examples.theta(model.parameters))
    before = log_posterior(TrainedNetwork(module, model.metadata), examples) - prior
    after = log_posterior(model.problem.network, examples) - prior
    gains = (before, after, after - before)
    means = (f"{gain.mean():.3f} +/- {scipy.stats.sem(gain):.3f}" for gain in gains)
    return f"| `{name}` | {' | '.join(means)} | {np.median(after - before):.3f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(shipped_models()))
    parser.add_argument("--signals", type=int, default=10000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| model | untrained | trained | gain from training | median gain |")
    print("|---|---|---|---|---|")
    for name in options.models:
        print(ablate(name, options.signals, options.seed), flush=True)


if __name__ == "__main__":
    main()
