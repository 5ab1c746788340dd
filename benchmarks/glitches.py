"""How often a clean, loud merger is taken for a glitch, and what becomes of a real glitch.

The clean mergers precess, with spins up to 0.99, mass ratios from 0.1, chirp masses from 7 to 150
and SNRs from 30 to 100. ligo-precessing searches them, in one, two and three detectors in turn.

Each glitch is a sine-Gaussian of SNR 12 to 150 in one detector, within 0.4 s of an aligned merger
of SNR 14 to 40. ligo-bbh refines it. Its answer is right if the central 99% of the chirp mass, the
distance and the declination all hold the truth. The same data without the glitch are the control.
"""

import collections
import dataclasses
import itertools

import numpy as np

import tfpercival as tp
from benchmarks.false_alarms import SEED, Random, log_uniform
from benchmarks.tables import Cells, Setup, Table

NETWORKS = {"One": ["H1", "L1"], "Two": ["H1 L1", "L1 V1"], "Three": ["H1 L1 V1"]}
CLEAN = 200
GLITCHY = 40
FATES = ("inpainted", "detector left out", "only warned of", "silent", "refused")
JUDGED = ("chirp_mass", "luminosity_distance", "dec")


def injected(model: str, source: dict, detectors: list[str], random: Random) -> tp.Injection:
    seed = int(random.integers(2**31))
    return tp.inject(model, source, detectors=detectors, sample_rate=2048, seed=seed)


def is_taken_for_glitch(model: tp.Model, detectors: list[str], random: Random) -> bool:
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
    return is_taken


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


def refined_fate(model: tp.Model, data: dict, made: tp.Injection) -> tuple[str, bool]:
    """One of `FATES`, and whether the answer misses the truth."""
    try:
        result = model.refine(data, time=made.time, seed=0, effective_sample_size=500)
    except tp.InputError:
        return "refused", False
    misses = any(abs(np.mean(result.samples[k] < made.truth[k]) - 0.5) >= 0.495 for k in JUDGED)
    if "glitch-removed" not in result.warning_codes:
        return "only warned of" if result.warnings else "silent", misses
    is_whole = len(result.provenance["data"]["detectors"]) == len(data)
    return "inpainted" if is_whole else "detector left out", misses


def glitchy_fate(model: tp.Model, detectors: list[str], random: Random) -> tuple[str, bool, bool]:
    """A fate, whether the answer misses, and whether it does without the glitch."""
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
    return *refined_fate(model, spoilt, made), refined_fate(model, made.data, made)[1]


def in_turn(networks: list[str], count: int) -> list[list[str]]:
    return [each.split() for each in itertools.islice(itertools.cycle(networks), count)]


def clean_mergers(setup: Setup, networks: list[str]) -> Cells:
    model = tp.load("ligo-precessing")
    random = np.random.default_rng([SEED, len(networks[0].split())])
    chosen = in_turn(networks, setup.count(CLEAN))
    return [len(chosen), sum(is_taken_for_glitch(model, each, random) for each in chosen)]


def glitches(setup: Setup, networks: list[str]) -> Cells:
    model = tp.load("ligo-bbh")
    random = np.random.default_rng([SEED, len(networks[0].split())])
    rows = [glitchy_fate(model, each, random) for each in in_turn(networks, setup.count(GLITCHY))]
    fates, misses, controls = zip(*rows, strict=True)
    counts = collections.Counter(fates)
    return [*(counts[fate] for fate in FATES), sum(misses), sum(controls)]


TABLES = {
    "clean-mergers": Table(["detectors", "mergers", "taken for a glitch"], NETWORKS, clean_mergers),
    "glitches": Table(
        ["detectors", *FATES, "answers that miss", "without the glitch"], NETWORKS, glitches
    ),
}
