"""A P-P test of ligo-bbh's eleven parameters, on injections that LALSimulation and bilby make.

    python benchmarks/injections.py [--count 200] [--model ligo-bbh]

Sources come from bilby's own classes for the model's prior, into H1, L1 and V1 at design
sensitivity. Almost all of that prior is too faint to see, so an injection is kept if the search
finds SNR 10 or more. A cut on the data alone leaves posteriors calibrated. Sources below an
optimal SNR of 5.5, which hardly ever pass it, are not searched. It writes injections.png.
"""

import argparse
import time
import warnings
from collections.abc import Iterator

import bilby
import numpy as np
import scipy.stats
from bilby_problem import TIME, bilby_prior, waveform_generator

import tfpercival as tp

DURATION = 32
RATE = 2048


def injections(model: tp.Model) -> Iterator[tuple[dict[str, float], list[object]]]:
    """Parameters, and detectors that hold their signal in Gaussian noise."""
    detectors = bilby.gw.detector.InterferometerList(["H1", "L1", "V1"])
    priors = bilby_prior(TIME)
    generator = waveform_generator(DURATION, RATE, 20)
    frequencies = np.geomspace(20, 1000, 200)
    weights = [
        4
        * np.gradient(frequencies)
        / d.power_spectral_density.get_power_spectral_density_array(frequencies)
        for d in detectors
    ]
    while True:
        draws = priors.sample(500)
        for values in zip(*draws.values(), strict=True):
            source = {name: float(value) for name, value in zip(draws, values, strict=True)}
            q = source["mass_ratio"]
            cosine = np.cos(source["theta_jn"])
            theta = np.array(
                [[source["chirp_mass"], q / (1 + q) ** 2, source["chi_1"], source["chi_2"]]]
            )
            power = (
                abs(model.roman.strain(theta, frequencies)[0] / source["luminosity_distance"]) ** 2
            )
            place = [source[name] for name in ("ra", "dec", "geocent_time", "psi")]
            factors = [
                (d.antenna_response(*place, "plus") * (1 + cosine**2) / 2) ** 2
                + (d.antenna_response(*place, "cross") * cosine) ** 2
                for d in detectors
            ]
            if np.dot(factors, weights) @ power > 5.5**2:
                detectors.set_strain_data_from_power_spectral_densities(RATE, DURATION, TIME - 26.3)
                detectors.inject_signal(
                    parameters=source, waveform_generator=generator, raise_error=False
                )
                yield source, detectors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--model", default="ligo-bbh")
    options = parser.parse_args()
    bilby.core.utils.logger.setLevel("ERROR")
    bilby.core.utils.random.seed(0)
    warnings.simplefilter("ignore", tp.PosteriorWarning)
    model = tp.load(options.model)
    rows = []
    efficiencies = []
    warned = []
    began = time.perf_counter()
    for source, detectors in injections(model):
        data = {
            "data": list(detectors),
            "time": TIME,
            "psd": {d.name: d.power_spectral_density for d in detectors},
        }
        if model.problem.find_event(**data).template.snr < 10:
            continue
        result = model.refine(**data, seed=len(rows), effective_sample_size=200)
        rows.append({name: np.mean(result.samples[name] < value) for name, value in source.items()})
        efficiencies.append(result.efficiency)
        warned.append(bool(result.warnings))
        print(
            len(rows),
            f"chirp mass {source['chirp_mass']:.1f}, efficiency {result.efficiency:.2f}",
            *result.warnings,
            flush=True,
        )
        if len(rows) == options.count:
            break
    ranks = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    p_values = {
        name: scipy.stats.kstest(values, "uniform").pvalue for name, values in ranks.items()
    }
    print(", ".join(f"{name} {p:.3f}" for name, p in p_values.items()))
    print(f"combined p-value {scipy.stats.combine_pvalues(list(p_values.values())).pvalue:.3f}")
    print(
        f"efficiency: median {np.median(efficiencies):.2f}, least {min(efficiencies):.2f}; "
        f"{sum(warned)} warned; {time.perf_counter() - began:.0f} s"
    )
    tp.Calibration(ranks).plot("injections.png")


if __name__ == "__main__":
    main()
