"""Judges between tfpercival and the nested sampler, on the injection of nested_sampler.py.

    python benchmarks/third_opinion.py FOLDER

A Gaussian mixture is fitted to both codes' samples, and its draws are weighted by bilby's
likelihood and prior. Those weights owe nothing to either code, so they show a tail that one of the
two has missed or made up. It needs scikit-learn, which nautilus brings, and about two minutes.
"""

import json
import sys
from pathlib import Path

import numpy as np
from bilby_problem import TIME, start_quietly
from divergences import largest_divergence
from event_folders import EventFolder
from nested_sampler import EFFECTIVE_SAMPLES, PROBLEM, binned_likelihood, source_at
from rank_tests import columns
from scipy.stats import norm
from sklearn.mixture import GaussianMixture

from tfpercival.sampling.weights import effective_size, log_mean

COMPONENTS = 40
DRAWS = 40_000
# Each component's variance is raised by this factor, so that the mixture covers the tails.
WIDENING = 1.25


def mixture_draws(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Draws (DRAWS, D) of a mixture that is fitted to points (n, D), and their log densities."""
    centre = scores.mean(0)
    spread = scores.std(0)
    mixture = GaussianMixture(COMPONENTS, reg_covar=1e-5, random_state=0)
    mixture.fit((scores - centre) / spread)
    mixture.covariances_ *= WIDENING
    mixture.precisions_cholesky_ /= np.sqrt(WIDENING)
    draws, _ = mixture.sample(DRAWS)
    return centre + spread * draws, mixture.score_samples(draws) - np.log(spread).sum()


def main(folder: Path) -> None:
    start_quietly(seed=0)
    ours, cost = EventFolder(folder, TIME).refine_by_command(
        "ligo-bns", ["--seed", 0], EFFECTIVE_SAMPLES
    )
    print(f"tfpercival: {cost}, log Bayes factor {ours.log_bayes_factor:.2f}")
    theirs = dict(np.load(folder / "reference.npz"))
    priors = PROBLEM.prior(TIME)
    likelihood = binned_likelihood(folder, json.loads((folder / "truth.json").read_text()), priors)
    priors.convert_floats_to_delta_functions()
    names = priors.non_fixed_keys
    units = np.transpose([priors[k].cdf(np.r_[ours.samples[k], theirs[k]]) for k in names])
    # In normal scores the prior is a unit Gaussian.
    scores, log_density = mixture_draws(norm.ppf(units.clip(1e-7, 1 - 1e-7)))
    sources = [source_at(unit, priors) for unit in norm.cdf(scores)]
    log_likelihood = np.array([likelihood.log_likelihood_ratio(source) for source in sources])
    log_weights = np.nan_to_num(log_likelihood) + norm.logpdf(scores).sum(1) - log_density
    print(
        f"the mixture: {effective_size(log_weights):.0f} effective samples, "
        f"log Bayes factor {log_mean(log_weights):.2f}"
    )
    weights = np.exp(log_weights - log_weights.max())
    draws = {name: values for name, values in columns(sources).items() if name in names}
    print(f"tfpercival from the mixture: {largest_divergence(ours.samples, draws, weights)}")
    print(f"nautilus from the mixture: {largest_divergence(theirs, draws, weights)}")
    print(f"tfpercival from nautilus: {largest_divergence(theirs, ours.samples)}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
