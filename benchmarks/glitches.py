"""How often a clean, loud merger is taken for a glitch, and what becomes of a real glitch.

    python benchmarks/glitches.py [--clean 600] [--glitchy 120] [--seed 0]

The clean mergers precess, with spins up to 0.99, mass ratios from 0.1, chirp masses from 7 to 150
and SNRs from 30 to 100. ligo-precessing searches them, in one, two and three detectors in turn.

Each glitch is a sine-Gaussian of SNR 12 to 150 in one detector, within 0.4 s of an aligned merger
of SNR 14 to 40. ligo-bbh refines it. Its answer is right if the central 99% of the chirp mass, the
distance and the declination all hold the truth. The same data without the glitch are the control.
"""

import argparse
import collections
import dataclasses
import warnings

import numpy as np
from false_alarms import Random, log_uniform

import tfpercival as tp

NETWORKS = (["H1"], ["H1", "L1"], ["H1", "L1", "V1"], ["L1"], ["L1", "V1"], ["H1", "L1", "V1"])
JUDGED = ("chirp_mass", "luminosity_distance", "dec")


def injected(model: str, source: dict, detectors: list[str], random: Random) -> tp.Injection:
    seed = int(random.integers(2**31))
    return tp.inject(model, source, detectors=detectors, sample_rate=2048, seed=seed)


def clean_fate(model: tp.Model, detectors: list[str], random: Random) -> str:
    source = {
        "chirp_mass": log_uniform(random, 7, 150),
        "mass_ratio": random.uniform(0.1, 1),
        "snr": log_uniform(random, 30, 100),
    }
    source |= {name: random.uniform(0, 0.99) for name in ("a_1", "a_2")}
    source |= {name: np.arccos(random.uniform(-1, 1)) for name in ("tilt_1", "tilt_2")}
    source |= {name: random.uniform(0, 2 * np.pi) for name in ("phi_12", "phi_jl")}
    made = injected("ligo-precessing", source, detectors, random)
    try:
        event = model.problem.observe(made.data, made.time, None).event
        is_taken = bool(event.notices) or event.allows_for_missing
    except tp.InputError:
        is_taken = True
    if is_taken:
        print("taken for a glitch:", detectors, source, flush=True)
    return "taken for a glitch" if is_taken else "kept"


def with_glitch(series: tp.TimeSeries, time: float, random: Random) -> tp.TimeSeries:
    offset = random.choice([random.uniform(-0.05, 0.05), random.uniform(-0.4, 0.4)])
    times = series.start - time - offset + series.dt * np.arange(len(series.strain))
    angles = 2 * np.pi * log_uniform(random, 35, 250) * times
    envelope = np.exp(-((angles / log_uniform(random, 1.5, 10)) ** 2) / 2)
    shape = envelope * np.sin(angles + random.uniform(0, 2 * np.pi))
    frequencies = np.fft.rfftfreq(len(times), series.dt)
    band = (frequencies > 20) & (frequencies < 1000)
    power = abs(np.fft.rfft(shape)[band] * series.dt) ** 2
    snr = np.sqrt(4 * frequencies[1] * np.sum(power / series.annotations.psd(frequencies[band])))
    strain = series.strain + log_uniform(random, 12, 150) / snr * shape
    return dataclasses.replace(series, strain=strain)


def refined_fate(model: tp.Model, data: dict, made: tp.Injection) -> str:
    try:
        result = model.refine(data, time=made.time, seed=0, effective_sample_size=500)
    except tp.InputError:
        return "refused"
    ranks = [np.mean(result.samples[name] < made.truth[name]) for name in JUDGED]
    verdict = "right" if min(ranks) > 0.005 and max(ranks) < 0.995 else "wrong"
    if "glitch-removed" not in result.warning_codes:
        return f"{'warned' if result.warnings else 'silent'} and {verdict}"
    is_whole = len(result.provenance["data"]["detectors"]) == len(data)
    return f"{'inpainted' if is_whole else 'left out'} and {verdict}"


def glitchy_fates(model: tp.Model, detectors: list[str], random: Random) -> list[str]:
    source = {
        "chirp_mass": log_uniform(random, 8, 80),
        "mass_ratio": random.uniform(0.4, 1),
        "chi_1": random.normal(0, 0.2),
        "chi_2": random.normal(0, 0.2),
        "snr": log_uniform(random, 14, 40),
    }
    made = injected("ligo-bbh", source, detectors, random)
    name = random.choice(detectors)
    spoilt = made.data | {name: with_glitch(made.data[name], made.time, random)}
    return [refined_fate(model, spoilt, made), f"control {refined_fate(model, made.data, made)}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clean", type=int, default=600)
    parser.add_argument("--glitchy", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", tp.PosteriorWarning)
    random = np.random.default_rng(options.seed)
    counts = collections.defaultdict(collections.Counter)
    precessing, aligned = tp.load("ligo-precessing"), tp.load("ligo-bbh")
    for number in range(options.clean):
        detectors = NETWORKS[number % len(NETWORKS)]
        counts["clean", len(detectors)][clean_fate(precessing, detectors, random)] += 1
    for number in range(options.glitchy):
        detectors = NETWORKS[number % len(NETWORKS)]
        counts["glitchy", len(detectors)].update(glitchy_fates(aligned, detectors, random))
    for (kind, size), fates in counts.items():
        print(f"{kind}, {size} detectors: {dict(sorted(fates.items()))}")


if __name__ == "__main__":
    main()
