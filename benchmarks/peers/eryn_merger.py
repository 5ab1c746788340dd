"""Samples a LISA merger with Eryn, a tempered sampler, on lisabeta's likelihood.

The data have no noise, so that the likelihood needs only a few hundred frequencies, as in
lisabeta's own studies. The sampler knows nothing of our answer. But its walkers start at the truth,
and jump between the images of the sky, which spares it any search.
"""

import time

import arviz
import numpy as np
from eryn.ensemble import EnsembleSampler
from eryn.prior import ProbDistContainer, uniform_dist
from lisabeta.lisa.lisatools import ConvertLframeParamsToSSBframe, ConvertSSBframeParamsToLframe

import tfpercival as tp
from benchmarks.peers.eryn_moves import BRANCH, Differential, Jump, Walker, vector, wrapped
from benchmarks.support.costs import EFFECTIVE_SAMPLES
from benchmarks.support.lisabeta_signals import DAY, passing, spectra
from tfpercival.instruments.tdi_noise import SANGRIA

PLACEMENT = ("coalescence_time", "ecliptic_longitude", "ecliptic_latitude", "psi")
APPROXIMANT = "IMRPhenomXHM"
DAYS = 30
FREQUENCIES = 400
WALKERS = 48
INVERSE_TEMPERATURES = np.array([1, 0.55, 0.3])
JUMP_SHARE = 0.1
# The walkers start this near the truth, in each coordinate's own unit.
FIRST_SCATTER = 1e-5 + vector(time=0.01, distance=10)
BURN_IN_STEPS = 1000
STEPS_BETWEEN_CHECKS = 500
THINNING = 10


def in_lisas_frame(samples: dict[str, np.ndarray]) -> np.ndarray:
    """The time, longitude, latitude and psi (4, n)."""
    rows = zip(*(samples[name] for name in PLACEMENT), strict=True)
    return np.transpose([ConvertSSBframeParamsToLframe(*row) for row in rows])


def walker_of(source: dict[str, float]) -> Walker:
    at_lisa, longitude, latitude, psi = ConvertSSBframeParamsToLframe(*map(source.get, PLACEMENT))
    return Walker(
        log_chirp_mass=np.log(source["chirp_mass"]),
        mass_ratio=source["mass_ratio"],
        chi_1=source["chi_1"],
        chi_2=source["chi_2"],
        time=at_lisa,
        distance=source["luminosity_distance"],
        longitude=longitude,
        sin_latitude=np.sin(latitude),
        psi=psi,
        cos_inclination=np.cos(source["theta_jn"]),
        phase=source["phase"],
    )


def source_of(coordinates: np.ndarray) -> dict[str, float]:
    walker = Walker._make(coordinates)
    own = (walker.time, walker.longitude, np.arcsin(walker.sin_latitude), walker.psi)
    at_barycentre, longitude, latitude, psi = ConvertLframeParamsToSSBframe(*own)
    return {
        "chirp_mass": np.exp(walker.log_chirp_mass),
        "mass_ratio": walker.mass_ratio,
        "chi_1": walker.chi_1,
        "chi_2": walker.chi_2,
        "luminosity_distance": walker.distance,
        "theta_jn": np.arccos(walker.cos_inclination),
        "ecliptic_longitude": longitude % (2 * np.pi),
        "ecliptic_latitude": latitude,
        "psi": psi % np.pi,
        "phase": walker.phase,
        "coalescence_time": at_barycentre,
    }


def walkers_prior(prior: tp.Prior, truth: Walker) -> ProbDistContainer:
    """The model's prior is uniform in a walker's coordinates."""
    bounds = Walker(
        log_chirp_mass=np.log(prior.bounds("chirp_mass")),
        mass_ratio=prior.bounds("mass_ratio"),
        chi_1=prior.bounds("chi_1"),
        chi_2=prior.bounds("chi_2"),
        time=(truth.time - 7200, truth.time + 7200),
        distance=prior.bounds("luminosity_distance"),
        longitude=(0, 2 * np.pi),
        sin_latitude=(-1, 1),
        psi=(0, np.pi),
        cos_inclination=(-1, 1),
        phase=(0, 2 * np.pi),
    )
    return ProbDistContainer({index: uniform_dist(*each) for index, each in enumerate(bounds)})


class Likelihood:
    """That of noiseless data which hold the `truth`, up to a constant."""

    def __init__(self, truth: dict[str, float]) -> None:
        self.truth = truth
        self.frequencies = np.geomspace(passing(truth, DAYS * DAY), 0.05, FREQUENCIES)
        steps = np.gradient(self.frequencies)
        self.scales = np.sqrt(4 * steps / SANGRIA.psd(self.frequencies, 1))
        self.data = self.whitened(truth)

    def whitened(self, source: dict[str, float]) -> np.ndarray:
        delay = source["coalescence_time"] - self.truth["coalescence_time"]
        shift = np.exp(-2j * np.pi * self.frequencies * delay)
        return spectra(source, self.frequencies, APPROXIMANT) * shift * self.scales

    def __call__(self, coordinates: np.ndarray) -> float:
        return -np.sum(abs(self.whitened(source_of(coordinates)) - self.data) ** 2) / 2


def sky_modes(samples: dict[str, np.ndarray], truth: dict[str, float]) -> np.ndarray:
    """Which of the eight images of the true place each sample lies nearest to."""
    _, longitude, latitude, _ = in_lisas_frame(samples)
    _, true_longitude, true_latitude, _ = ConvertSSBframeParamsToLframe(*map(truth.get, PLACEMENT))
    quarter = np.rint((longitude - true_longitude) / (np.pi / 2)).astype(int) % 4
    return quarter + 4 * (latitude * true_latitude < 0)


def cold_chains(sampler: EnsembleSampler) -> dict[str, np.ndarray]:
    """Each parameter's values (walkers, steps) at the true temperature."""
    steps = sampler.get_chain(thin=THINNING)[BRANCH][:, 0, :, 0]
    sources = [source_of(row) for walker in steps.swapaxes(0, 1) for row in walker]
    return {
        name: np.reshape([each[name] for each in sources], (WALKERS, -1)) for name in sources[0]
    }


def sampled(truth: dict[str, float], prior: tp.Prior) -> tuple[dict[str, np.ndarray], float]:
    """Eryn's samples once every parameter's are worth `EFFECTIVE_SAMPLES`, and their cost."""
    np.random.seed(0)  # Eryn draws from the global generator.
    start = walker_of(truth)
    sampler = EnsembleSampler(
        WALKERS,
        len(start),
        Likelihood(truth),
        walkers_prior(prior, start),
        tempering_kwargs={"betas": INVERSE_TEMPERATURES, "adaptive": False},
        moves=[(Differential(), 1 - JUMP_SHARE), (Jump(), JUMP_SHARE)],
    )
    shape = (len(INVERSE_TEMPERATURES), WALKERS, 1, len(start))
    first = wrapped(np.random.default_rng(0).normal(start, FIRST_SCATTER, shape))
    began = time.process_time()
    state = sampler.run_mcmc(first, BURN_IN_STEPS, store=False)
    spent = time.process_time() - began
    size = 0.0
    while size < EFFECTIVE_SAMPLES:
        began = time.process_time()
        state = sampler.run_mcmc(state, STEPS_BETWEEN_CHECKS)
        spent += time.process_time() - began
        chains = cold_chains(sampler)
        size = min(arviz.ess(chain) for chain in chains.values())
        print(f"Eryn: {size:.0f} effective samples in {spent:.0f} core-seconds", flush=True)
    return {name: chain.ravel() for name, chain in chains.items()}, spent
