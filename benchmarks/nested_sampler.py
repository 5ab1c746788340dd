"""Samples one long injection with bilby's relative-binning likelihood and dynesty.

    python benchmarks/nested_sampler.py FOLDER [--model NAME] [--live N]

FOLDER is one case that hard_cases.py wrote. This adds reference.npz to it, with which
refined_cases.py then compares, and prints the core-seconds. It takes an hour or more on two cores.

bilby is given every help that its users have: the true waveform to bin around, a chirp mass within
0.1% of the truth, and the distance and the phase integrated out. The evidence is corrected for that
narrow prior.
"""

import argparse
import json
import resource
from pathlib import Path

import bilby
import numpy as np
from bilby_problem import PROBLEMS, BilbyProblem, has_tides
from event_folders import EventFolder
from refined_cases import bilby_likelihood

CHIRP_MASS_REACH = 1e-3
# The largest change of phase across a bin, in radians.
EPSILON = 0.25


def binned_likelihood(
    event: EventFolder, problem: BilbyProblem, truth: dict[str, float], priors: dict
) -> bilby.Likelihood:
    full = bilby_likelihood(event, problem.approximant)
    generator = full.waveform_generator
    model = bilby.gw.source.lal_binary_black_hole_relative_binning
    if has_tides(problem.approximant):
        model = bilby.gw.source.lal_binary_neutron_star_relative_binning
    binned = bilby.gw.WaveformGenerator(
        duration=generator.duration,
        sampling_frequency=generator.sampling_frequency,
        frequency_domain_source_model=model,
        parameter_conversion=generator.parameter_conversion,
        waveform_arguments=generator.waveform_arguments,
    )
    return bilby.gw.likelihood.RelativeBinningGravitationalWaveTransient(
        full.interferometers,
        binned,
        fiducial_parameters=truth,
        priors=priors,
        epsilon=EPSILON,
        distance_marginalization=True,
        phase_marginalization=True,
    )


def core_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="ligo-bns", choices=PROBLEMS)
    parser.add_argument("--live", type=int, default=500)
    options = parser.parse_args()
    bilby.core.utils.random.seed(0)
    truth = json.loads((options.folder / "truth.json").read_text())
    event = EventFolder(options.folder, truth["geocent_time"])
    problem = PROBLEMS[options.model]
    narrow = truth["chirp_mass"] * (1 + CHIRP_MASS_REACH * np.array([-1, 1]))
    log_share = np.log(np.ptp(problem.prior(event.time)["chirp_mass"].cdf(narrow)))
    priors = problem._replace(chirp_mass=tuple(narrow)).prior(event.time)
    result = bilby.run_sampler(
        binned_likelihood(event, problem, truth, priors),
        priors,
        sampler="dynesty",
        sample="acceptance-walk",
        naccept=20,
        nlive=options.live,
        npool=2,
        outdir=str(options.folder / "bilby"),
        check_point_plot=False,
    )
    sampling = core_seconds()
    names = [name for name in result.search_parameter_keys if name in truth]
    np.savez(options.folder / "reference.npz", **{name: result.posterior[name] for name in names})
    print(f"{len(result.posterior)} samples in {sampling:.0f} core-seconds")
    print(f"log Bayes factor {result.log_bayes_factor + log_share:.2f}", end=" ")
    print(f"+/- {result.log_evidence_err:.2f}")


if __name__ == "__main__":
    main()
