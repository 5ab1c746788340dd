"""The ground-based models on real events."""

import time

import numpy as np

import tfpercival as tp
from benchmarks.support.costs import EFFECTIVE_SAMPLES
from benchmarks.support.event_folders import EventFolder, published
from benchmarks.tables import Cells, Setup, Table, in_code, span

COMPARED = ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance", "chi_p")
GW170817 = 1187008882.43
# Its parameters in the table, and their formats.
SHOWN = {"chirp_mass_source": ".4f", "luminosity_distance": ".0f", "lambda_tilde": ".0f"}


def beside_published(setup: Setup, name: str) -> Cells:
    model = tp.load(name)
    events = list(published(setup.data).items())
    model.posterior(**EventFolder.named(setup.data, events[0][0]).read()).sample(1)
    inside, ratios, efficiencies, seconds = [], [], [], []
    for event, intervals in events[: setup.count(len(events), 1)]:
        given = EventFolder.named(setup.data, event).read()
        began = time.perf_counter()
        result = model.refine(**given, seed=0, effective_sample_size=EFFECTIVE_SAMPLES)
        seconds.append(time.perf_counter() - began)
        efficiencies.append(result.efficiency)
        for parameter in (each for each in COMPARED if each in result.samples):
            low, _, high = intervals[parameter]
            lower, median, upper = np.quantile(result.samples[parameter], [0.05, 0.5, 0.95])
            inside.append(low < median < high)
            ratios.append((upper - lower) / (high - low))
    return [
        f"{sum(inside)} of {len(inside)}",
        f"{np.median(ratios):.2f}",
        f"{np.median(efficiencies):.2f}",
        span(seconds, ".1f"),
    ]


def gw170817(setup: Setup, flags: list[str]) -> Cells:
    event = EventFolder(setup.data / "events/GW170817", GW170817)
    result, cost = event.refined("ligo-bns", flags)
    return [
        *(span(np.quantile(result.samples[k], [0.05, 0.95]), form) for k, form in SHOWN.items()),
        f"{result.log_bayes_factor:.1f}",
        f"{result.efficiency:.3f}",
        f"{cost.core_seconds:.0f}",
    ]


TABLES = {
    "events": Table(
        ["model", "medians inside", "median ratio of the widths", "median efficiency", "seconds"],
        in_code("ligo-bbh", "ligo-precessing"),
        beside_published,
    ),
    "gw170817": Table(
        [
            "prior", "source-frame chirp mass", "distance, in Mpc", "`lambda_tilde`",
            "log Bayes factor", "efficiency", "core-seconds",
        ],
        {"The default": [], "`--prior low-spin`": ["--prior", "low-spin"]},
        gw170817,
    ),
}  # fmt: skip
