"""Compares lisa-mbhb with a nested sampler on lisabeta's likelihood, for one merger.

    python benchmarks/lisa_nested.py CASE FOLDER [--live N]

It needs the package nautilus-sampler, and about an hour. The sampler resumes from FOLDER.

The data have no noise, so that the sampler's likelihood needs only a few hundred frequencies, as in
lisabeta's own studies. It is given more help still: it works in LISA's frame, its masses, spins,
time and distance are kept near our posterior, and its time is taken less a line in the masses and
spins. It must find the sky and the orientation itself.
"""

import argparse
import json
import sys
import time
from pathlib import Path

import nautilus
import numpy as np
from costs import cost_of
from divergences import jensen_shannon
from lisabeta.lisa.lisatools import ConvertLframeParamsToSSBframe, ConvertSSBframeParamsToLframe
from lisabeta_signals import DAY, NAMES, passing, spectra, tdi_series, write_sangria

import tfpercival as tp
from tfpercival.instruments.tdi_noise import SANGRIA

INTRINSIC = ("chirp_mass", "mass_ratio", "chi_1", "chi_2")
PLACEMENT = ("coalescence_time", "ecliptic_longitude", "ecliptic_latitude", "psi")
CASES = {
    "light": [8e5, 0.55, 0.4, -0.3, 6e4, 0.9, 1.0, 0.6, 2.0, 1.0, 1.1e7],
    "heavy": [3.5e6, 0.7, -0.5, 0.2, 6e4, 2.2, 4.0, -0.3, 0.5, 5.0, 2.3e7],
}
APPROXIMANT = "IMRPhenomXHM"
DAYS = 30
FREQUENCIES = 400
# The sampler's box reaches this many of our deviations to each side.
REACH = 7.0
EFFECTIVE_SAMPLES = 5000


def in_lisas_frame(samples: dict[str, np.ndarray]) -> np.ndarray:
    """The time, longitude, latitude and psi (4, n)."""
    rows = zip(*(samples[name] for name in PLACEMENT), strict=True)
    return np.transpose([ConvertSSBframeParamsToLframe(*row) for row in rows])


class Target:
    """The posterior on a unit cube, whose first six coordinates span the box."""

    def __init__(self, truth: dict[str, float], ours: tp.Result, prior: tp.Prior) -> None:
        self.truth = truth
        self.prior = prior
        self.frequencies = np.geomspace(passing(truth, DAYS * DAY), 0.05, FREQUENCIES)
        steps = np.gradient(self.frequencies)
        self.scales = np.sqrt(4 * steps / SANGRIA.psd(self.frequencies, 1))
        self.data = self.whitened(truth)
        samples = ours.samples
        boxed = [*(samples[name] for name in INTRINSIC), in_lisas_frame(samples)[0]]
        self.centre = np.mean(boxed, 1)
        self.root = np.linalg.cholesky(np.cov(boxed))
        distances = samples["luminosity_distance"]
        self.distances = (distances.min() / 2, 2 * distances.max())

    def whitened(self, source: dict[str, float]) -> np.ndarray:
        delay = source["coalescence_time"] - self.truth["coalescence_time"]
        shift = np.exp(-2j * np.pi * self.frequencies * delay)
        return spectra(source, self.frequencies, APPROXIMANT) * shift * self.scales

    def source(self, unit: np.ndarray) -> dict[str, float]:
        *intrinsic, at_lisa = self.centre + self.root @ (REACH * (2 * unit[:5] - 1))
        distance, longitude, height, psi, inclination, phase = unit[5:]
        own = (at_lisa, 2 * np.pi * longitude, np.arcsin(2 * height - 1), np.pi * psi)
        placement = ConvertLframeParamsToSSBframe(*own)
        source = dict(zip((*INTRINSIC, *PLACEMENT), (*intrinsic, *placement), strict=True))
        return source | {
            "ecliptic_longitude": source["ecliptic_longitude"] % (2 * np.pi),
            "psi": source["psi"] % np.pi,
            "luminosity_distance": np.interp(distance, (0, 1), self.distances),
            "theta_jn": np.arccos(2 * inclination - 1),
            "phase": 2 * np.pi * phase,
        }

    def log_density(self, unit: np.ndarray) -> float:
        """All is uniform under the prior, but for the chirp mass."""
        source = self.source(unit)
        bounds = {name: self.prior.bounds(name) for name in self.prior.parameters}
        if not all(low < source[name] < high for name, (low, high) in bounds.items()):
            return -np.inf
        misfit = np.sum(abs(self.whitened(source) - self.data) ** 2)
        return -misfit / 2 - np.log(source["chirp_mass"])


def sky_modes(samples: dict[str, np.ndarray], truth: dict[str, float]) -> np.ndarray:
    """Which of the eight images of the true place each sample lies nearest to."""
    _, longitude, latitude, _ = in_lisas_frame(samples)
    _, true_longitude, true_latitude, _ = ConvertSSBframeParamsToLframe(*map(truth.get, PLACEMENT))
    quarter = np.rint((longitude - true_longitude) / (np.pi / 2)).astype(int) % 4
    return quarter + 4 * (latitude * true_latitude < 0)


def refined(truth: dict[str, float], folder: Path) -> tp.Result:
    write_sangria(folder / "tdi.h5", tdi_series(truth, APPROXIMANT, days=DAYS, seed=None))
    command = [sys.executable, "-m", "tfpercival", "infer", "lisa-mbhb", folder / "tdi.h5"]
    command += ["--time", truth["coalescence_time"], "--psd", "sangria", "--generation", 1]
    command += ["--refine", "--samples", EFFECTIVE_SAMPLES, "--out", folder / "ours.h5"]
    print(f"tfpercival: {cost_of(command)}", flush=True)
    return tp.load_result(folder / "ours.h5")


def sampled(target: Target, folder: Path, live: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Samples and their weights. The core-seconds of all runs add up in a file."""
    sampler = nautilus.Sampler(
        np.asarray, target.log_density, 11, live, seed=0, filepath=folder / "nautilus.h5"
    )
    clock = folder / "core-seconds.json"
    before = json.loads(clock.read_text()) if clock.exists() else 0.0
    began = time.process_time()
    while not sampler.run(n_eff=EFFECTIVE_SAMPLES, discard_exploration=True, timeout=60):
        clock.write_text(json.dumps(before + time.process_time() - began))
    print(f"nautilus: {before + time.process_time() - began:.0f} core-seconds")
    units, log_weights, _ = sampler.posterior()
    is_weighty = log_weights > log_weights.max() - 15
    rows = [target.source(unit) for unit in units[is_weighty]]
    samples = {name: np.array([row[name] for row in rows]) for name in target.truth}
    return samples, np.exp(log_weights[is_weighty])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--live", type=int, default=3000)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    truth = dict(zip(("chirp_mass", "mass_ratio", *NAMES), CASES[options.case], strict=True))
    earlier = options.folder / "ours.h5"
    ours = tp.load_result(earlier) if earlier.exists() else refined(truth, options.folder)
    target = Target(truth, ours, tp.load("lisa-mbhb").prior)
    theirs, weights = sampled(target, options.folder, options.live)
    for name in truth:
        print(f"{name}: {jensen_shannon(ours.samples[name], theirs[name], weights):.4f}")
    for label, samples, each in (("ours", ours.samples, None), ("theirs", theirs, weights)):
        shares = np.bincount(sky_modes(samples, truth), each, 8)
        print(f"sky modes, {label}: {np.round(shares / shares.sum(), 3)}")


if __name__ == "__main__":
    main()
