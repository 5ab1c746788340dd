"""A long injection by tfpercival, and by nautilus on bilby's relative-binning likelihood.

It needs the package nautilus-sampler. bilby is given every help that its users have: the true
waveform to bin around, a chirp mass within 0.1% of the truth, the sky and the time in the
detectors' own frame, and the distance and the phase integrated out. The evidence is corrected for
that narrow prior.
"""

import time
from typing import Any

import bilby
import numpy as np
from bilby.core.prior import PriorDict

from benchmarks.support.bilby_problem import PROBLEMS, TIME
from benchmarks.support.event_folders import EventFolder
from benchmarks.support.statistics import columns, largest_divergence
from benchmarks.tables import Cells, Setup, Table, rounded
from tfpercival.sampling.weights import resample

PROBLEM = PROBLEMS["ligo-bns"]
# Relative binning divides by the true waveform. With larger tides that fades to zero inside the
# band, and bilby's likelihood is then off by thousands.
CHOSEN = {"chirp_mass": 1.2, "mass_ratio": 0.9, "lambda_1": 150.0, "lambda_2": 280.0}
EFFECTIVE_SAMPLES = 5000
# nautilus's default. With 1000 it misses much of the tail towards equal masses.
LIVE_POINTS = 2000
CHIRP_MASS_REACH = 1e-3
# The largest change of phase across a bin, in radians.
EPSILON = 0.1


def binned_likelihood(
    event: EventFolder, truth: dict[str, float], priors: dict
) -> bilby.Likelihood:
    full = event.bilby_likelihood(PROBLEM.approximant)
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
        distance_marginalization_lookup_table=str(event.path / "distances.npz"),
        phase_marginalization=True,
        reference_frame="H1L1",
        time_reference="H1",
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


def sampled(likelihood: bilby.Likelihood, priors: PriorDict, live: int) -> Any:
    import nautilus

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
    sampler: Any, likelihood: bilby.Likelihood, priors: PriorDict
) -> dict[str, np.ndarray]:
    """With the distance and the phase drawn, and the sky and the time in the usual frame."""
    units, log_weights, _ = sampler.posterior()
    rows = []
    for index in resample(log_weights, EFFECTIVE_SAMPLES, np.random.default_rng(0)):
        row = source_at(units[index], priors)
        row |= likelihood.get_sky_frame_parameters(row)
        rows.append(likelihood.generate_posterior_sample_from_marginalized_likelihood(row))
    return columns(rows)


def beside_nautilus(setup: Setup, snr: float) -> Cells:
    bilby.core.utils.random.seed(0)
    truth, detectors = PROBLEM.inject(CHOSEN | {"geocent_time": TIME}, snr, ("H1", "L1", "V1"))
    event = EventFolder.written(setup.work, TIME, detectors)
    ours, cost = event.refined("ligo-bns", samples=EFFECTIVE_SAMPLES)
    narrow = truth["chirp_mass"] * (1 + CHIRP_MASS_REACH * np.array([-1, 1]))
    log_share = np.log(np.ptp(PROBLEM.prior(TIME)["chirp_mass"].cdf(narrow)))
    priors = in_detectors_frame(PROBLEM._replace(chirp_mass=tuple(narrow)).prior(TIME))
    likelihood = binned_likelihood(event, truth, priors)
    priors.convert_floats_to_delta_functions()
    began = time.process_time()
    sampler = sampled(likelihood, priors, setup.count(LIVE_POINTS, 100))
    core_seconds = time.process_time() - began
    samples = whole_samples(sampler, likelihood, priors)
    return [
        f"{cost.core_seconds:.0f} for {rounded(ours.effective_sample_size)}",
        f"{rounded(core_seconds, 3)} for {rounded(sampler.n_eff)}",
        f"{core_seconds / cost.core_seconds:.0f}",
        f"{ours.log_bayes_factor:.2f}, {sampler.log_z + log_share:.2f}",
        f"{largest_divergence({name: samples[name] for name in truth}, ours.samples):.3f}",
    ]


TABLES = {
    "nautilus": Table(
        [
            "source", "our core-seconds and effective samples", "nautilus's", "times cheaper",
            "log Bayes factors", "largest divergence",
        ],
        {"Neutron stars of SNR 25": 25},
        beside_nautilus,
        on_one_core=True,
    )
}  # fmt: skip
