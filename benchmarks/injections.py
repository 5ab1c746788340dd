"""P-P tests of ligo-bbh from strain to answer, on injections that LALSimulation and bilby make.

    python benchmarks/injections.py [--count 1000] [--refined 200] [--heaviest M] [--model NAME]

It gives the coverage of the network's posterior on --count injections, and tests all eleven
parameters of refine on the first --refined of them. It writes injections.png.

Sources come from bilby's own classes for the model's prior, into H1, L1 and V1 at design
sensitivity. Almost all of that prior is too faint to see, so an injection is kept if the search
finds SNR 11 or more. Most of those are very heavy; --heaviest keeps only those whose median chirp
mass is below M. Cuts on the data alone leave posteriors calibrated. Sources that could hardly pass
the cuts are not searched.
"""

import argparse
import warnings
from collections.abc import Iterator

import bilby
import numpy as np
import scipy.stats
from bilby_problem import TIME, bilby_prior, waveform_generator

import tfpercival as tp

DURATION = 32
RATE = 2048
LEAST_SNR = 11
# A source needs this optimal SNR, and this SNR for its true waveform in the noisy data.
LEAST_OPTIMAL_SNR = 6.5
LEAST_TRUE_SNR = 9.5
# With --heaviest, sources are drawn up to this many times that chirp mass.
MASS_MARGIN = 1.4


def optimal_snrs(model: tp.Model, detectors: list, sources: dict[str, np.ndarray]) -> np.ndarray:
    """A quick estimate, which only spares bilby the sources that are far too faint."""
    frequencies = np.geomspace(20, 1000, 200)
    q = sources["mass_ratio"]
    theta = np.c_[sources["chirp_mass"], q / (1 + q) ** 2, sources["chi_1"], sources["chi_2"]]
    power = abs(model.roman.strain(theta, frequencies)) ** 2
    cosine = np.cos(sources["theta_jn"])
    places = np.transpose([sources[name] for name in ("ra", "dec", "geocent_time", "psi")])
    total = 0
    for detector in detectors:
        psd = detector.power_spectral_density.get_power_spectral_density_array(frequencies)
        plus = np.array([detector.antenna_response(*place, "plus") for place in places])
        cross = np.array([detector.antenna_response(*place, "cross") for place in places])
        response = (plus * (1 + cosine**2) / 2) ** 2 + (cross * cosine) ** 2
        total += response * (power @ (4 * np.gradient(frequencies) / psd))
    return np.sqrt(total) / sources["luminosity_distance"]


def true_snr(detectors: list) -> float:
    """The SNR that the injected waveform has in the noisy data."""
    return np.linalg.norm([detector.meta_data["matched_filter_SNR"] for detector in detectors])


def injections(model: tp.Model, heaviest: float) -> Iterator[tuple[dict[str, float], list]]:
    """Parameters, and detectors that hold their signal in Gaussian noise."""
    detectors = bilby.gw.detector.InterferometerList(["H1", "L1", "V1"])
    priors = bilby_prior(TIME, chirp_mass=(6, min(MASS_MARGIN * heaviest, 130)))
    generator = waveform_generator(DURATION, RATE, 20)
    while True:
        draws = priors.sample(500)
        for row in np.flatnonzero(optimal_snrs(model, detectors, draws) > LEAST_OPTIMAL_SNR):
            source = {name: float(values[row]) for name, values in draws.items()}
            detectors.set_strain_data_from_power_spectral_densities(RATE, DURATION, TIME - 26.3)
            detectors.inject_signal(source, waveform_generator=generator, raise_error=False)
            if true_snr(detectors) > LEAST_TRUE_SNR:
                yield source, list(detectors)


def columns(rows: list[dict[str, float]]) -> dict[str, np.ndarray]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def report_refined(ranks: dict[str, np.ndarray], efficiencies: list[float]) -> None:
    p_values = {name: scipy.stats.kstest(each, "uniform").pvalue for name, each in ranks.items()}
    print("refine:", ", ".join(f"{name} {p:.3f}" for name, p in p_values.items()))
    print(f"combined p-value {scipy.stats.combine_pvalues(list(p_values.values())).pvalue:.3f}")
    print(f"efficiency: median {np.median(efficiencies):.2f}, least {min(efficiencies):.2f}")
    tp.Calibration(ranks).plot("injections.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--refined", type=int, default=200)
    parser.add_argument("--heaviest", type=float, default=np.inf)
    parser.add_argument("--model", default="ligo-bbh")
    options = parser.parse_args()
    bilby.core.utils.logger.setLevel("ERROR")
    bilby.core.utils.random.seed(0)
    warnings.simplefilter("ignore", tp.PosteriorWarning)
    model = tp.load(options.model)
    network_ranks = []
    refined_ranks = []
    efficiencies = []
    for source, detectors in injections(model, options.heaviest):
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
            efficiencies.append(result.efficiency)
        if len(network_ranks) % 100 == 0:
            print(len(network_ranks), "injections", flush=True)
        if len(network_ranks) == options.count:
            break
    print(tp.Calibration(columns(network_ranks)))
    if refined_ranks:
        report_refined(columns(refined_ranks), efficiencies)


if __name__ == "__main__":
    main()
