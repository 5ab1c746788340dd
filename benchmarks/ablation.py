"""How much of a model's accuracy comes from its untrained front end, and how much from training.

    python benchmarks/ablation.py [--signals N] [--seed S] [MODEL...]

For each model, or for every shipped one, it prints the mean log posterior density at the truth less
the prior's, in nats, before and after training. Both networks see the same fresh signals.
"""

import argparse

import numpy as np
import scipy.stats
from untrained import untrained

import tfpercival as tp
from tfpercival.api.posterior import Posterior
from tfpercival.core.arrays import FloatArray
from tfpercival.core.parameters import Examples
from tfpercival.data.stored.model_folders import shipped_models
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.priors.coordinates import Coordinates
from tfpercival.priors.cube import UnitCube
from tfpercival.sampling.weights import log_mean

# The shipped priors are uniform in what their posteriors leave out, so few draws are needed.
PRIOR_DRAWS = 16


def log_prior(cube: UnitCube | Coordinates, theta: FloatArray) -> FloatArray:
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
    beginner, estimator = untrained(model)
    examples = model.problem.simulate(signals, seed)
    prior = log_prior(estimator.cube, examples.theta(model.parameters))
    before = log_posterior(beginner.problem.network, examples) - prior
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
