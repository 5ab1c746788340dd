"""`lisa-mbhb` from TDI data to answer, on signals that lisabeta makes."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

import tfpercival as tp
from benchmarks.support.costs import refined_by_command
from benchmarks.support.lisabeta_signals import (
    DAY,
    NAMES,
    passing,
    spectra,
    tdi_series,
    write_sangria,
)
from benchmarks.support.statistics import (
    columns,
    combined_p_value,
    credible_area,
    largest_divergence,
    ranks_of,
    tally,
)
from benchmarks.tables import Cells, Setup, Table, rounded, span
from tfpercival.instruments.tdi_noise import SANGRIA

# Each run is given a time that is off by up to this many seconds.
TIME_ERROR = 3600.0
# The P-P test's days of data, range of SNRs and effective samples.
DAYS = 20
SNRS = (10, 5000)
GOAL = 500
# The efficiency is given for the signals up to this SNR.
MODERATE_SNR = 1000
# The angles of a catalogue's sources are not judged, but for their places on the sky.
JUDGED = (
    "chirp_mass", "mass_ratio", "chi_1", "chi_2", "luminosity_distance", "ecliptic_longitude",
    "ecliptic_latitude",
)  # fmt: skip


def catalogued(row: Mapping[str, float]) -> dict[str, float]:
    """The source in a row of the LISA Data Challenge's catalogue."""
    heavier, lighter = row["Mass1"], row["Mass2"]
    longitude, latitude = row["EclipticLongitude"], row["EclipticLatitude"]
    polar, turn = row["InitialPolarAngleL"], row["InitialAzimuthalAngleL"] - longitude
    # The orbit's axis, along the line of sight and in the plane of the sky.
    across = np.sin(polar) * np.cos(turn)
    outwards = np.cos(latitude) * across + np.sin(latitude) * np.cos(polar)
    north = np.cos(latitude) * np.cos(polar) - np.sin(latitude) * across
    west = -np.sin(polar) * np.sin(turn)
    return {
        "chirp_mass": (heavier * lighter) ** 0.6 / (heavier + lighter) ** 0.2,
        "mass_ratio": lighter / heavier,
        "chi_1": row["Spin1"] * np.cos(row["PolarAngleOfSpin1"]),
        "chi_2": row["Spin2"] * np.cos(row["PolarAngleOfSpin2"]),
        "luminosity_distance": row["Distance"],
        "ecliptic_longitude": longitude,
        "ecliptic_latitude": latitude,
        "theta_jn": np.arccos(-outwards),
        "psi": np.arctan2(north, west),
        "phase": row["PhaseAtCoalescence"],
        "coalescence_time": row["CoalescenceTime"],
    }


def sangria(setup: Setup, approximant: str) -> Cells:
    """The command is not told which waveform made the data."""
    random = np.random.default_rng(0)
    rows = pd.read_csv(setup.data / "ldc/sangria.csv").to_dict("records")
    costs, ranks, codes, chosen = [], [], [], 0
    for seed, source in enumerate(map(catalogued, rows[: setup.count(len(rows), 1)])):
        write_sangria(setup.work / "tdi.h5", tdi_series(source, approximant, seed=seed))
        time = source["coalescence_time"] + random.uniform(-TIME_ERROR, TIME_ERROR)
        result, cost = refined_by_command("lisa-mbhb", [setup.work / "tdi.h5", "--time", time])
        costs.append(cost)
        ranks += ranks_of({name: source[name] for name in JUDGED}, result.samples).values()
        codes.append(result.warning_codes)
        chosen += approximant in result.provenance["waveform"].split()
        print(seed, cost, result.provenance["waveform"], *result.warning_codes, flush=True)
    _, core_seconds, gigabytes = np.transpose(costs)
    inside = [np.sum(abs(np.array(ranks) - 0.5) < level / 2) for level in (0.5, 0.9, 0.99)]
    return [
        f"{chosen} of {len(costs)}",
        f"{np.median(core_seconds):.0f}, {core_seconds.max():.0f}",
        f"{gigabytes.max():.1f}",
        ", ".join(map(str, inside)),
        tally(codes),
    ]


def beside_eryn(setup: Setup, values: list[float]) -> Cells:
    from benchmarks.peers import eryn_merger as eryn  # It needs the package eryn.

    truth = dict(zip(("chirp_mass", "mass_ratio", *NAMES), values, strict=True))
    series = tdi_series(truth, eryn.APPROXIMANT, days=eryn.DAYS, seed=None)
    write_sangria(setup.work / "tdi.h5", series)
    flags = ["--time", truth["coalescence_time"], "--psd", "sangria", "--generation", 1]
    flags += ["--waveform", eryn.APPROXIMANT]
    ours, cost = refined_by_command("lisa-mbhb", [setup.work / "tdi.h5", *flags])
    theirs, core_seconds = eryn.sampled(truth, tp.load("lisa-mbhb").prior)
    modes = [eryn.sky_modes(each, truth) for each in (ours.samples, theirs)]
    shares = np.array([np.bincount(each, minlength=8) / len(each) for each in modes])
    shown = [mode for mode in np.argsort(-shares[0]) if shares[:, mode].max() > 0.01]
    return [
        rounded(np.median(ours.samples["snr"])),
        f"{largest_divergence(ours.samples, theirs):.3f}",
        *(", ".join(f"{share:.2f}" for share in own[shown]) for own in shares),
        f"{cost.core_seconds:.0f}, {rounded(core_seconds)}",
    ]


def sources(prior: tp.Prior, random: np.random.Generator) -> Iterator[dict[str, float]]:
    """Those whose SNR is in range."""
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
        frequencies = np.geomspace(passing(source, DAYS * DAY), 0.05, 1000)
        power = abs(spectra(source, frequencies, "IMRPhenomXHM")) ** 2 / SANGRIA.psd(frequencies, 1)
        if SNRS[0] < np.sqrt(4 * np.sum(power * np.gradient(frequencies))) < SNRS[1]:
            yield source


def p_p_test(setup: Setup, count: int) -> Cells:
    model = tp.load("lisa-mbhb")
    drawn = itertools.islice(sources(model.prior, np.random.default_rng(0)), setup.count(count))
    ranks, results = [], []
    for seed, source in enumerate(drawn):
        data = tdi_series(source, generation=1 + seed % 2, days=DAYS, seed=seed)
        time = source["coalescence_time"] + np.random.default_rng(seed).uniform(-1, 1) * TIME_ERROR
        results.append(model.refine(data, time=time, seed=seed, effective_sample_size=GOAL))
        ranks.append(ranks_of(source, results[-1].samples))
        print(seed, np.round([*ranks[-1].values()], 2), *results[-1].warning_codes, flush=True)
    samples = [result.samples for result in results]
    areas = [credible_area(s["ecliptic_longitude"], s["ecliptic_latitude"]) for s in samples]
    errors = [np.log(each["luminosity_distance"]).std() for each in samples]
    foreseen = tp.forecast(model).table
    moderate = [each.efficiency for each in results if each.samples["snr"].mean() < MODERATE_SNR]
    return [
        f"{combined_p_value(ranks):.2f}",
        span([np.mean(abs(each - 0.5) < 0.45) for each in columns(ranks).values()], ".2f"),
        f"{np.median(moderate):.2f}",
        f"{rounded(np.median(areas))}; {rounded(foreseen['sky_area']['error_50'])}",
        f"{rounded(np.median(errors))}; {rounded(foreseen['log_distance']['error_50'])}",
        tally(result.warning_codes for result in results),
    ]


TABLES = {
    "sangria": Table(
        [
            "waveform in the data", "chosen by the fit", "core-seconds: median, most", "GB",
            "truths inside the 50%, 90% and 99% intervals", "warnings",
        ],
        {name: name for name in ("IMRPhenomXHM", "IMRPhenomD")},
        sangria,
        on_one_core=True,
    ),
    "eryn": Table(
        [
            "source", "SNR", "largest divergence", "shares of the sky's modes, ours", "Eryn's",
            "core-seconds, ours and Eryn's",
        ],
        {
            "Chirp mass 8e5": [8e5, 0.55, 0.4, -0.3, 6e4, 0.9, 1.0, 0.6, 2.0, 1.0, 1.1e7],
            "Chirp mass 3.5e6": [3.5e6, 0.7, -0.5, 0.2, 6e4, 2.2, 4.0, -0.3, 0.5, 5.0, 2.3e7],
        },
        beside_eryn,
        on_one_core=True,
    ),
    "lisa-p-p": Table(
        [
            "sources", "p-value", "90% coverage", "median efficiency", "median sky area",
            "median error of the log distance", "warnings",
        ],
        {"100": 100},
        p_p_test,
    ),
}  # fmt: skip
