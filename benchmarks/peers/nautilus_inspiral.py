"""Samples one long injection with bilby's relative-binning likelihood and nautilus.

    python benchmarks/nested_sampler.py FOLDER [--live N]

This writes 256 s of data with a pair of neutron stars into FOLDER, and then reference.npz, with
which `refined_cases.py FOLDER --model ligo-bns` compares. It prints the core-seconds of sampling.
It needs the package nautilus-sampler, and about 45 minutes of one core.

bilby is given every help that its users have: the true waveform to bin around, a chirp mass within
0.1% of the truth, the sky and the time in the detectors' own frame, and the distance and the phase
integrated out. The evidence is corrected for that narrow prior.
"""

import argparse
import time
from pathlib import Path

import bilby
import nautilus
import numpy as np
from bilby.core.prior import PriorDict
from bilby_problem import PROBLEMS, TIME
from event_folders import EventFolder
from hard_cases import write_case
from rank_tests import columns
from refined_cases import bilby_likelihood

from tfpercival.sampling.weights import resample

PROBLEM = PROBLEMS["ligo-bns"]
# Relative binning divides by the true waveform. With larger tides that fades to zero inside the
# band, and bilby's likelihood is then off by thousands.
CHOSEN = {"chirp_mass": 1.2, "mass_ratio": 0.9, "lambda_1": 150.0, "lambda_2": 280.0}
SNR = 25
EFFECTIVE_SAMPLES = 5000
CHIRP_MASS_REACH = 1e-3
# The largest change of phase across a bin, in radians.
EPSILON = 0.1


def binned_likelihood(
    folder: Path, truth: dict[str, float], priors: dict, **frame: str
) -> bilby.Likelihood:
    full = bilby_likelihood(EventFolder(folder, TIME), PROBLEM.approximant)
    generator = full.waveform_generator
    binned = bilby.gw.WaveformGenerator(
        duration=generator.duration,
        sampling_frequency=generator.sampling_frequency,
        frequency_domain_source_model=bilby.gw.source.lal_binary_neutron_star_relative_binning,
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
        distance_marginalization_lookup_table=str(folder / "distances.npz"),
        phase_marginalization=True,
        **frame,
    )


def in_detectors_frame(priors: PriorDict) -> PriorDict:
    """The same prior, with the sky measured from the line between H1 and L1, and the time at H1."""
    priors["azimuth"] = priors.pop("ra")
    del priors["dec"]
    priors["zenith"] = bilby.core.prior.Sine()
    priors["H1_time"] = priors.pop("geocent_time")
    return priors


def source_at(unit: np.ndarray, priors: PriorDict) -> dict[str, float]:
    """The parameters at a point of the sampler's unit cube."""
    fixed = {name: priors[name].peak for name in priors.fixed_keys}
    shares = zip(priors.non_fixed_keys, unit, strict=True)
    return fixed | {name: float(priors[name].rescale(share)) for name, share in shares}


def sampled(likelihood: bilby.Likelihood, priors: PriorDict, live: int) -> nautilus.Sampler:
    names = priors.non_fixed_keys
    sampler = nautilus.Sampler(
        np.asarray,
        lambda unit: likelihood.log_likelihood_ratio(source_at(unit, priors)),
        n_dim=len(names),
        n_live=live,
        periodic=np.array([names.index(name) for name in ("azimuth", "psi")]),
        seed=0,
    )
    while not sampler.run(n_eff=EFFECTIVE_SAMPLES, discard_exploration=True, timeout=60):
        print(f"{sampler.n_like} calls, log evidence {sampler.log_z}", flush=True)
    return sampler


def whole_samples(
    sampler: nautilus.Sampler, likelihood: bilby.Likelihood, priors: PriorDict
) -> dict[str, np.ndarray]:
    """With the distance and the phase drawn, and the sky and the time in the usual frame."""
    units, log_weights, _ = sampler.posterior()
    rows = []
    for index in resample(log_weights, EFFECTIVE_SAMPLES, np.random.default_rng(0)):
        row = source_at(units[index], priors)
        row |= likelihood.get_sky_frame_parameters(row)
        rows.append(likelihood.generate_posterior_sample_from_marginalized_likelihood(row))
    return columns(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--live", type=int, default=2000, help="nautilus's own default")
    options = parser.parse_args()
    bilby.core.utils.random.seed(0)
    truth, detectors = PROBLEM.inject(CHOSEN | {"geocent_time": TIME}, SNR, ("H1", "L1", "V1"))
    write_case(options.folder, truth, detectors)
    narrow = truth["chirp_mass"] * (1 + CHIRP_MASS_REACH * np.array([-1, 1]))
    log_share = np.log(np.ptp(PROBLEM.prior(TIME)["chirp_mass"].cdf(narrow)))
    priors = in_detectors_frame(PROBLEM._replace(chirp_mass=tuple(narrow)).prior(TIME))
    likelihood = binned_likelihood(
        options.folder, truth, priors, reference_frame="H1L1", time_reference="H1"
    )
    priors.convert_floats_to_delta_functions()
    began = time.process_time()
    sampler = sampled(likelihood, priors, options.live)
    print(
        f"{sampler.n_eff:.0f} effective samples in {time.process_time() - began:.0f} core-seconds"
    )
    print(f"{sampler.n_like} calls, log Bayes factor {sampler.log_z + log_share:.2f}")
    samples = whole_samples(sampler, likelihood, priors)
    np.savez(options.folder / "reference.npz", **{name: samples[name] for name in truth})


if __name__ == "__main__":
    main()
