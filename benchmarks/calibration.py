"""P-P tests of a ground-based model from strain to answer, on injections that bilby makes.

    python benchmarks/injections.py [--count 1000] [--refined 200] [--heaviest M] [--model NAME]

It gives the coverage of the network's posterior on --count injections, and tests every
parameter of refine on the first --refined of them. It writes a plot of each.

Sources come from bilby's own classes for the model's prior, into H1, L1 and V1 at design
sensitivity. Almost all of that prior is too faint to see, so an injection is kept if the search
finds SNR 11 or more. Most of those are very heavy; --heaviest keeps only those whose median chirp
mass is below M. Cuts on the data alone leave posteriors calibrated. Sources that could hardly pass
the cuts are not searched.
"""

import argparse
import collections
from collections.abc import Iterator

import bilby
import numpy as np
from bilby_problem import PROBLEMS, TIME, BilbyProblem, has_tides, start_quietly, waveform_generator
from rank_tests import report

import tfpercival as tp

DETECTORS = ("H1", "L1", "V1")
LEAST_SNR = 11
# A source needs this optimal SNR, and this SNR for its true waveform in the noisy data.
LEAST_OPTIMAL_SNR = 6.5
LEAST_TRUE_SNR = 9.5
# With --heaviest, sources are drawn up to this many times that chirp mass.
MASS_MARGIN = 1.4
DRAWS_AT_ONCE = 500
NODES = np.geomspace(20, 1000, 200)
WAVEFORM_PARAMETERS = (
    "mass_1", "mass_2", "a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl", "theta_jn", "phase",
    "luminosity_distance",
)  # fmt: skip


def optimal_snr(source: dict[str, float], detectors: list, approximant: str) -> float:
    """A quick estimate, which only spares bilby the sources that are far too faint."""
    converted, _ = bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(source)
    waves = bilby.gw.source.binary_black_hole_frequency_sequence(
        None,
        **{name: converted[name] for name in WAVEFORM_PARAMETERS},
        frequencies=NODES,
        # Tides take only a few percent off the SNR.
        waveform_approximant="IMRPhenomXAS" if has_tides(approximant) else approximant,
        reference_frequency=20.0,
    )
    place = [source[name] for name in ("ra", "dec", "geocent_time", "psi")]
    total = 0
    for detector in detectors:
        psd = detector.power_spectral_density.get_power_spectral_density_array(NODES)
        strain = sum(detector.antenna_response(*place, name) * waves[name] for name in waves)
        total += np.sum(4 * np.gradient(NODES) * abs(strain) ** 2 / psd)
    return np.sqrt(total)


def true_snr(detectors: list) -> float:
    """The SNR that the injected waveform has in the noisy data."""
    return np.linalg.norm([detector.meta_data["matched_filter_SNR"] for detector in detectors])


def injections(problem: BilbyProblem, heaviest: float) -> Iterator[tuple[dict[str, float], list]]:
    """Parameters, and detectors that hold their signal in Gaussian noise."""
    detectors = bilby.gw.detector.InterferometerList(DETECTORS)
    low, high = problem.chirp_mass
    priors = problem._replace(chirp_mass=(low, min(MASS_MARGIN * heaviest, high))).prior(TIME)
    while True:
        draws = priors.sample(DRAWS_AT_ONCE)
        for row in range(DRAWS_AT_ONCE):
            source = {name: float(values[row]) for name, values in draws.items()}
            if optimal_snr(source, detectors, problem.approximant) < LEAST_OPTIMAL_SNR:
                continue
            segment = problem.segment(source["chirp_mass"])
            generator = waveform_generator(problem.approximant, segment.duration, segment.rate)
            # bilby's detectors keep the mask of their first segment's frequencies.
            detectors = bilby.gw.detector.InterferometerList(DETECTORS)
            detectors.set_strain_data_from_power_spectral_densities(*segment)
            detectors.inject_signal(source, waveform_generator=generator, raise_error=False)
            if true_snr(detectors) > LEAST_TRUE_SNR:
                yield source, list(detectors)


def shortfall(result: tp.Result, detectors: list) -> float:
    """How far the truth's log likelihood lies above the best sample's. A missed peak shows here."""
    snrs = [
        (each.meta_data["matched_filter_SNR"], each.meta_data["optimal_SNR"]) for each in detectors
    ]
    at_truth = sum(matched.real * optimal - optimal**2 / 2 for matched, optimal in snrs)
    return at_truth - result.samples["log_likelihood"].max()


def describe(number: int, source: dict[str, float], result: tp.Result, detectors: list) -> str:
    return (
        f"injection {number}: chirp mass {source['chirp_mass']:.3f}, "
        f"efficiency {result.efficiency:.3f}, shortfall {shortfall(result, detectors):.1f}, "
        f"warnings {list(result.warning_codes)}"
    )


def report_refinements(results: list[tp.Result]) -> None:
    efficiencies = [result.efficiency for result in results]
    print(f"efficiency: median {np.median(efficiencies):.3f}, least {min(efficiencies):.3f}")
    codes = collections.Counter(code for result in results for code in set(result.warning_codes))
    print(f"results with each warning: {dict(codes)}")
    shares = [result.provenance["heterodyne"]["share_in_full"] for result in results]
    print(f"samples that got the full likelihood: {np.mean(shares):.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--refined", type=int, default=200)
    parser.add_argument("--heaviest", type=float, default=np.inf)
    parser.add_argument("--model", default="ligo-bbh", choices=PROBLEMS)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    start_quietly(options.seed)
    model = tp.load(options.model)
    network_ranks = []
    refined_ranks = []
    results = []
    for source, detectors in injections(PROBLEMS[options.model], options.heaviest):
        seed = len(network_ranks)
        # A source that is this loud in the data passes the cut, and need not be searched twice.
        is_found = true_snr(detectors) > LEAST_SNR + 1
        if not is_found and model.problem.observe(detectors, TIME, None).snr < LEAST_SNR:
            continue
        draws = model.posterior(detectors, time=TIME).sample(1000, seed)
        samples = dict(zip(model.parameters, draws.T, strict=True))
        if np.median(samples["chirp_mass"]) > options.heaviest:
            continue
        network_ranks.append({name: np.mean(samples[name] < source[name]) for name in samples})
        if len(refined_ranks) < options.refined:
            result = model.refine(detectors, time=TIME, seed=seed, effective_sample_size=200)
            ranks = {name: np.mean(result.samples[name] < source[name]) for name in source}
            refined_ranks.append(ranks)
            results.append(result)
            print(describe(seed, source, result, detectors), flush=True)
            print(f"  ranks {np.round([*ranks.values()], 3).tolist()}")
        if len(network_ranks) % 100 == 0:
            print(len(network_ranks), "injections", flush=True)
        if len(network_ranks) == options.count:
            break
    report("network", network_ranks)
    if refined_ranks:
        report("refine", refined_ranks)
        report_refinements(results)


if __name__ == "__main__":
    main()
