"""How often clean signals get a warning, and how often each kind of fault gets one.

Every signal goes through `refine`. A clean one lies well inside ligo-bbh's prior: chirp mass 8 to
90, mass ratio 0.3 to 1, spins within 0.6, SNR 10 to 50, and a time within 0.04 s. bilby makes it
with IMRPhenomXAS, in one to three detectors at design sensitivity, and half of the noise curves are
left to be estimated. Faults are put into such signals in H1 and L1, at SNR 15 to 30.
"""

import collections
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import bilby
import numpy as np
import scipy.signal

import tfpercival as tp
from benchmarks.support.bilby_problem import DURATION, RATE, TIME, waveform_generator
from benchmarks.support.statistics import tally
from benchmarks.tables import Cells, Setup, Table, in_code

CLEAN = 400
FAULTY = 40
# The limits of the warnings were set on the signals of seed 0.
SEED = 1
START = TIME - 24
OFFSETS = START - TIME + np.arange(DURATION * RATE) / RATE
FREQUENCIES = np.fft.rfftfreq(DURATION * RATE, 1 / RATE)
NETWORKS = (("H1",), ("H1", "L1"), ("H1", "L1"), ("L1", "V1"), ("H1", "L1", "V1"))
Random = np.random.Generator


@dataclass
class Case:
    """An injection's strain and noise curves by detector, and the other arguments of refine."""

    source: dict[str, float]
    strain: dict[str, np.ndarray]
    psd: dict[str, tp.NoiseCurve]
    options: dict[str, Any] = field(default_factory=dict)


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def inject(random: Random, names: tuple = ("H1", "L1"), snr: float = 0, **changes: float) -> Case:
    source = {
        "luminosity_distance": 1000.0,
        "ra": random.uniform(0, 2 * np.pi),
        "dec": np.arcsin(random.uniform(-1, 1)),
        "theta_jn": np.arccos(random.uniform(-1, 1)),
        "psi": random.uniform(0, np.pi),
        "phase": random.uniform(0, 2 * np.pi),
        "chirp_mass": log_uniform(random, 8, 90),
        "mass_ratio": random.uniform(0.3, 1),
        "chi_1": random.uniform(-0.6, 0.6),
        "chi_2": random.uniform(-0.6, 0.6),
        "geocent_time": TIME + random.uniform(-0.04, 0.04),
    } | changes
    waves = waveform_generator("IMRPhenomXAS", low=15).frequency_domain_strain(source)
    detectors = bilby.gw.detector.InterferometerList(names)
    for detector in detectors:
        detector.minimum_frequency = 15
    detectors.set_strain_data_from_power_spectral_densities(RATE, DURATION, START)
    signals = [detector.get_detector_response(waves, source) for detector in detectors]
    pairs = list(zip(detectors, signals, strict=True))
    power = sum(detector.optimal_snr_squared(signal).real for detector, signal in pairs)
    gain = (snr or random.uniform(15, 30)) / np.sqrt(power)
    case = Case(source | {"luminosity_distance": source["luminosity_distance"] / gain}, {}, {})
    for detector, signal in pairs:
        spectrum = detector.frequency_domain_strain + gain * signal
        case.strain[detector.name] = RATE * np.fft.irfft(spectrum)
        curve = detector.power_spectral_density
        case.psd[detector.name] = tp.NoiseCurve(curve.frequency_array, curve.psd_array)
    return case


def glitch(random: Random, snr: float) -> Case:
    """A sine-Gaussian within 0.1 s of the merger in one detector."""
    case = inject(random)
    frequency = log_uniform(random, 30, 200)
    times = OFFSETS - random.uniform(-0.1, 0.1)
    envelope = np.exp(-((times * frequency / log_uniform(random, 0.5, 4)) ** 2))
    shape = envelope * np.cos(2 * np.pi * frequency * times + random.uniform(0, 2 * np.pi))
    band = (FREQUENCIES > 20) & (FREQUENCIES < 1000)
    power = abs(np.fft.rfft(shape)[band] / RATE) ** 2 / case.psd["L1"](FREQUENCIES[band])
    case.strain["L1"] += snr * shape / np.sqrt(4 * power.sum() / DURATION)
    return case


def wrong_clock(random: Random, seconds: float) -> Case:
    case = inject(random)
    case.strain["L1"] = np.roll(case.strain["L1"], -round(seconds * RATE))
    return case


def gated(random: Random, floor: float) -> Case:
    """A gate over the merger in one detector, which leaves this share of the strain."""
    case = inject(random)
    closed = np.clip((abs(OFFSETS) - random.uniform(0.1, 0.3)) / 0.25, 0, 1)
    case.strain["L1"] *= floor + (1 - floor) * np.sin(np.pi / 2 * closed) ** 2
    return case


def filtered(random: Random, with_curve: bool) -> Case:
    case = inject(random)
    band = (random.uniform(30, 50), random.uniform(250, 500))
    sections = scipy.signal.butter(4, band, "bandpass", fs=RATE, output="sos")
    strain = {name: scipy.signal.sosfiltfilt(sections, each) for name, each in case.strain.items()}
    return replace(case, strain=strain, psd=case.psd if with_curve else {})


def wrong_curve(random: Random) -> Case:
    """One curve is two to three times too low in amplitude below 50 Hz."""
    case = inject(random)
    curve = case.psd["L1"]
    factor = np.where(curve.frequencies < 50, random.uniform(2, 3) ** 2, 1)
    case.psd["L1"] = tp.NoiseCurve(curve.frequencies, curve.psd / factor)
    return case


def prior_too_heavy(random: Random) -> Case:
    case = inject(random, chirp_mass=log_uniform(random, 8, 50))
    lowest = case.source["chirp_mass"] * random.uniform(1.2, 1.5)
    return replace(case, options={"prior": tp.ground_prior(chirp_mass=(lowest, 130))})


def prior_too_far(random: Random) -> Case:
    case = inject(random, theta_jn=random.uniform(0, 0.8))
    nearest = 2.5 * case.source["luminosity_distance"]
    prior = tp.ground_prior(luminosity_distance=(nearest, 2 * nearest))
    return replace(case, options={"prior": prior})


FAULTS: dict[str, Callable[[Random], Case]] = {
    "A chirp mass below the prior": lambda r: inject(r, chirp_mass=r.uniform(4.5, 5.9)),
    "A chirp mass above the prior": lambda r: inject(r, chirp_mass=r.uniform(170, 250)),
    "Masses too unequal for the prior": lambda r: inject(
        r, chirp_mass=r.uniform(8, 20), mass_ratio=r.uniform(0.04, 0.07)
    ),
    "A user's prior that is too heavy": prior_too_heavy,
    "A user's prior that is too far": prior_too_far,
    "The time off by 0.11 to 0.5 s": lambda r: inject(
        r, geocent_time=TIME + r.choice([-1, 1]) * r.uniform(0.11, 0.5)
    ),
    "A glitch of SNR 8 on the signal": lambda r: glitch(r, 8),
    "A glitch of SNR 15 on the signal": lambda r: glitch(r, 15),
    "A glitch of SNR 30 on the signal": lambda r: glitch(r, 30),
    "One clock off by 50 ms": lambda r: wrong_clock(r, 0.05),
    "One clock off by 1 s": lambda r: wrong_clock(r, 1),
    "One clock off by 18 s": lambda r: wrong_clock(r, 18),
    "A gate of zeros over the merger": lambda r: gated(r, 0),
    "A gate that leaves no zeros": lambda r: gated(r, 1e-3),
    "A band-pass filter, without a noise curve": lambda r: filtered(r, with_curve=False),
    "A band-pass filter, with a noise curve": lambda r: filtered(r, with_curve=True),
    "A noise curve that is too low below 50 Hz": wrong_curve,
}


def clean(random: Random) -> Case:
    case = inject(random, NETWORKS[random.integers(len(NETWORKS))], log_uniform(random, 10, 50))
    return case if random.random() < 0.5 else replace(case, psd={})


def ground_codes(model: tp.Model, case: Case) -> set[str]:
    data = {name: tp.TimeSeries(each, START, 1 / RATE) for name, each in case.strain.items()}
    options = {"time": TIME, "psd": case.psd, "effective_sample_size": 300} | case.options
    try:
        return set(model.refine(data, seed=0, **options).warning_codes)
    except tp.InputError:
        return {"refused"}


def lisa_codes(model: tp.Model, random: Random) -> set[str]:
    """Those of a TaylorF2 signal in the middle 80% of each range, at SNR 10 to 14."""
    bounds = np.transpose([model.prior.bounds(name) for name in model.prior.parameters])
    values = bounds[0] + random.uniform(0.1, 0.9, len(bounds[0])) * np.ptp(bounds, axis=0)
    source = dict(zip(model.prior.parameters, values, strict=True))
    names = ("chirp_mass", "symmetric_mass_ratio", "chi_1", "chi_2")
    frequencies = model.frequencies
    deviation = np.sqrt(tp.lisa_psd(frequencies) / (4 * (frequencies[1] - frequencies[0])))
    signal = tp.taylorf2(np.array([[source.get(name, 0) for name in names]]), frequencies)[0]
    signal *= random.uniform(10, 14) / np.linalg.norm(signal / deviation)
    noise = deviation * (random.normal(size=(len(frequencies), 2)) @ [1, 1j])
    data = tp.FrequencySeries(frequencies, signal + noise)
    return set(model.refine(data, seed=0, effective_sample_size=500).warning_codes)


def seeded() -> Random:
    bilby.core.utils.random.seed(SEED)
    return np.random.default_rng(SEED)


def false_alarms(setup: Setup, name: str) -> Cells:
    model, random = tp.load(name), seeded()
    outcomes = [
        ground_codes(model, clean(random)) if name == "ligo-bbh" else lisa_codes(model, random)
        for _ in range(setup.count(CLEAN))
    ]
    return [sum(map(bool, outcomes)), tally(outcomes)]


def caught(setup: Setup, make: Callable[[Random], Case]) -> Cells:
    model, random = tp.load("ligo-bbh"), seeded()
    outcomes = [ground_codes(model, make(random)) for _ in range(setup.count(FAULTY))]
    counts = collections.Counter(code for codes in outcomes for code in sorted(codes))
    most = max(counts, key=counts.__getitem__, default="")
    return [sum(map(bool, outcomes)), "A refusal" if most == "refused" else f"`{most}`"]


TABLES = {
    "false-alarms": Table(
        ["model", f"clean signals with any warning, of {CLEAN}", "warnings"],
        in_code("ligo-bbh", "lisa-nonspinning", "lisa-spinning"),
        false_alarms,
        page="docs/warnings.md",
    ),
    "faults": Table(
        ["fault", f"caught, of {FAULTY}", "mostly as"], FAULTS, caught, page="docs/warnings.md"
    ),
}
