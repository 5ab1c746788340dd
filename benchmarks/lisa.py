"""A P-P test of lisa-mbhb from TDI data to answer, on injections that lisabeta makes.

    python benchmarks/lisa_injections.py [--count 100] [--hours-early H] [--model NAME]

Sources come from the model's prior, and are kept if their SNR lies from 10 to 5000. Each has 20
days of data in Sangria's noise, in either generation of TDI, and a time that is off by up to an
hour. The script also gives the network's efficiency, and sets the errors beside a forecast's.
"""

import argparse
import collections
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from lisabeta_signals import DAY, passing, spectra, tdi_series
from rank_tests import report
from sky_areas import credible_area

import tfpercival as tp
from tfpercival.instruments.tdi_noise import SANGRIA

DAYS = 20
SNRS = (10, 5000)
TIME_ERROR = 3600.0
GOAL = 500
# The efficiency is given for the signals up to this SNR.
MODERATE_SNR = 1000
SHARES = (0.05, 0.5, 0.95)


def sources(
    prior: tp.Prior, lead: float, random: np.random.Generator
) -> Iterator[dict[str, float]]:
    """Those whose SNR is in range by `lead` seconds before their merger."""
    while True:
        (row,) = prior.sample(1, int(random.integers(2**31)))
        source = dict(zip(prior.parameters, row, strict=True)) | {
            "theta_jn": np.arccos(random.uniform(-1, 1)),
            "ecliptic_longitude": random.uniform(0, 2 * np.pi),
            "ecliptic_latitude": np.arcsin(random.uniform(-1, 1)),
            "psi": random.uniform(0, np.pi),
            "phase": random.uniform(0, 2 * np.pi),
            "coalescence_time": random.uniform(100, 465) * DAY,
        }
        highest = passing(source, lead) if lead else 0.05
        frequencies = np.geomspace(passing(source, DAYS * DAY), highest, 1000)
        power = abs(spectra(source, frequencies, "IMRPhenomXHM")) ** 2 / SANGRIA.psd(frequencies, 1)
        if SNRS[0] < np.sqrt(4 * np.sum(power * np.gradient(frequencies))) < SNRS[1]:
            yield source


def compare_with_forecast(model: tp.Model, results: list[tp.Result]) -> None:
    refined = {
        "sky_area": [
            credible_area(each.samples["ecliptic_longitude"], each.samples["ecliptic_latitude"])
            for each in results
        ],
        "log_distance": [np.log(each.samples["luminosity_distance"]).std() for each in results],
    }
    table = tp.forecast(model).table
    for name, errors in refined.items():
        foreseen = [table[name][f"error_{round(100 * share)}"] for share in SHARES]
        print(f"{name} at {SHARES}: {np.quantile(errors, SHARES)}, forecast {foreseen}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--hours-early", type=float, default=0)
    parser.add_argument("--model", default="lisa-mbhb")
    options = parser.parse_args()
    warnings.simplefilter("ignore", tp.PosteriorWarning)
    model = tp.load(options.model)
    lead = 3600 * options.hours_early
    drawn = sources(model.prior, lead, np.random.default_rng(0))
    ranks = []
    results = []
    for seed, source in enumerate(itertools.islice(drawn, options.count)):
        data = tdi_series(source, generation=1 + seed % 2, days=DAYS, seed=seed)
        if lead:
            data = replace(data, channels=data.channels[:, : round((DAYS * DAY - lead) / data.dt)])
        time = source["coalescence_time"] + np.random.default_rng(seed).uniform(-1, 1) * TIME_ERROR
        result = model.refine(data, time=time, seed=seed, effective_sample_size=GOAL)
        ranks.append({name: np.mean(result.samples[name] < source[name]) for name in source})
        results.append(result)
        print(
            f"{seed}: SNR {np.median(result.samples['snr']):.0f},",
            f"efficiency {result.efficiency:.2f}, ranks {np.round([*ranks[-1].values()], 2)}",
            *result.warning_codes,
            flush=True,
        )
    report("lisa", ranks)
    moderate = [each.efficiency for each in results if each.samples["snr"].mean() < MODERATE_SNR]
    print(f"median efficiency up to SNR {MODERATE_SNR}: {np.median(moderate):.3f}")
    codes = collections.Counter(code for result in results for code in set(result.warning_codes))
    print(f"results with each warning: {dict(codes)}")
    if not lead:
        compare_with_forecast(model, results)


if __name__ == "__main__":
    main()
