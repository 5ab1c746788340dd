"""The efficiency of a ground-based network's first draws, over all masses and SNRs of 10 to 30.

    python benchmarks/efficiencies.py [--count 120] [--problem NAME] [--prior-masses] [MODEL...]

Every model gets the same injections, which bilby makes. Their chirp mass is even in its logarithm
and their SNR is uniform, so they are lighter and louder than what the prior lets a search find, and
harder for a network. Their other parameters follow the prior. They are in one to three detectors.
With --prior-masses the chirp mass follows the prior too.
"""

import argparse
import itertools

import numpy as np
from bilby_problem import PROBLEMS, TIME, start_quietly

import tfpercival as tp

NETWORKS = (("H1", "L1"), ("H1", "L1", "V1"), ("H1", "L1"), ("L1", "V1"), ("H1",))
SNRS = (10, 30)
# The efficiency comes from the first round of draws, whatever the goal.
LEAST_GOAL = 10


def print_medians(name: str, values: np.ndarray, efficiencies: np.ndarray) -> None:
    """Each model's median efficiency in the three thirds of `values`."""
    for low, high in itertools.pairwise(np.quantile(values, np.linspace(0, 1, 4))):
        chosen = efficiencies[(values >= low) & (values <= high)]
        print(f"{name} {low:.3g} to {high:.3g}: {np.median(chosen, 0).round(4)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*")
    parser.add_argument("--count", type=int, default=120)
    parser.add_argument("--problem", default="ligo-precessing", choices=PROBLEMS)
    parser.add_argument("--prior-masses", action="store_true")
    options = parser.parse_args()
    start_quietly(seed=0)
    random = np.random.default_rng(0)
    problem = PROBLEMS[options.problem]
    models = [tp.load(name) for name in options.models or [options.problem]]
    masses = np.exp(random.uniform(*np.log(problem.chirp_mass), options.count))
    if options.prior_masses:
        masses = problem.prior(TIME)["chirp_mass"].sample(options.count)
    snrs = random.uniform(*SNRS, options.count)
    ratios = []
    rows = []
    for chirp_mass, snr, names in zip(masses, snrs, itertools.cycle(NETWORKS)):
        source, detectors = problem.inject({"chirp_mass": chirp_mass}, snr, names)
        ratios.append(source["mass_ratio"])
        settings = {"time": TIME, "seed": 0, "effective_sample_size": LEAST_GOAL}
        rows.append([model.refine(detectors, **settings).efficiency for model in models])
    efficiencies = np.array(rows)
    print(f"models: {[model.name for model in models]}")
    for share in (0.1, 0.5, 0.9):
        print(f"quantile {share}: {np.quantile(efficiencies, share, 0).round(4)}")
    print_medians("chirp mass", masses, efficiencies)
    print_medians("mass ratio", np.array(ratios), efficiencies)
    print_medians("SNR", snrs, efficiencies)


if __name__ == "__main__":
    main()
