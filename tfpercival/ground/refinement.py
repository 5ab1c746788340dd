"""All eleven parameters of an event, and its evidence."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from tfpercival.arrays import FloatArray
from tfpercival.exact.importance import Distribution
from tfpercival.exact.refinement import Refinement, convergence_warnings
from tfpercival.exact.weights import effective_size, log_mean, pareto_shape, resample
from tfpercival.ground.distance import DistanceIntegral
from tfpercival.ground.extrinsic import Pool, draw_pool
from tfpercival.ground.overlaps import Overlaps
from tfpercival.ground.search import TIME_WINDOW
from tfpercival.physics.detectors import Detector, sidereal_time
from tfpercival.priors.binary import WAVEFORM_PARAMETERS, complete, waveform_rows
from tfpercival.priors.ground import intrinsic_prior, redshift
from tfpercival.priors.prior import Prior

_FIRST_DRAWS = 1024
_MOST_DRAWS_PER_SAMPLE = 40
# Each block of this many waveforms meets its own random set of this many extrinsic samples.
_BLOCK, _PARTNERS = 64, 128
# The pool is drawn until it is worth this many times the samples asked for.
_POOL_MARGIN = 5
_MASSES = ("chirp_mass", "mass_1", "mass_2", "total_mass")
_ORDER = (
    "chirp_mass",
    "mass_ratio",
    "chi_1",
    "chi_2",
    "luminosity_distance",
    "ra",
    "dec",
    "theta_jn",
    "psi",
    "phase",
    "geocent_time",
    "symmetric_mass_ratio",
    *_MASSES[1:],
    "chi_eff",
    "snr",
    "redshift",
    *(f"{name}_source" for name in _MASSES),
)


def _marginalise(
    overlaps: Overlaps,
    pool: Pool,
    integral: DistanceIntegral,
    theta: FloatArray,
    random: np.random.Generator,
) -> list[np.ndarray]:
    """For each waveform: its log likelihood summed over the pool, and one pool sample drawn by it.

    That sample's index, <d, h>, <h, h> and time at the Earth's centre follow.
    """
    running, found = np.cumsum(softmax(pool.log_weights)), []
    for start in range(0, len(theta), _BLOCK):
        conjugates, norms, lag = overlaps.templates(theta[start : start + _BLOCK])
        partners = np.searchsorted(
            running, (np.arange(_PARTNERS) + random.random(_PARTNERS)) / _PARTNERS * running[-1]
        )
        responses = pool.responses[:, partners]
        overlap = conjugates @ overlaps.combined(responses, pool.times[:, partners]).T
        norm, time = norms @ abs(responses) ** 2, pool.angles[4, partners] - lag[:, None]
        terms = np.where(
            abs(time) <= TIME_WINDOW, integral(overlap, norm) + pool.log_factors[partners], -np.inf
        )
        picked = np.arange(len(terms)), np.argmax(terms + random.gumbel(size=terms.shape), -1)
        found.append(
            (log_mean(terms), partners[picked[1]], overlap[picked], norm[picked], time[picked])
        )
    return [np.concatenate(column) for column in zip(*found, strict=True)]


def refine_event(
    posterior: Distribution,
    names: Sequence[str],
    prior: Prior,
    overlaps: Overlaps,
    detectors: Sequence[Detector],
    time: float,
    goal: int,
    random: np.random.Generator,
) -> Refinement:
    """Importance-sample the masses and spins from the network, summing over all else.

    Args:
        posterior: The network's posterior of the parameters `names`.
        prior: With a distance, and with `names` as its other parameters.
        time: The GPS time that is zero in `overlaps`.
    """
    intrinsic = intrinsic_prior(prior)
    snr = np.sqrt(np.sum(abs(overlaps.series).max(-1) ** 2 / overlaps.norms))
    integral = DistanceIntegral(
        prior.marginals["luminosity_distance"], snr, np.sqrt(overlaps.norms.sum())
    )
    pool = draw_pool(overlaps, detectors, integral, _POOL_MARGIN * goal, random)
    parts: list[list[np.ndarray]] = []
    count, efficiency = _FIRST_DRAWS, None
    while True:
        draws = posterior.sample(count, int(random.integers(2**62)))
        values = complete(intrinsic.with_fixed(dict(zip(names, draws.T, strict=True))))
        theta = waveform_rows(values)
        log_likelihood, *picked = _marginalise(overlaps, pool, integral, theta, random)
        log_prior = intrinsic.log_prob(
            np.stack([values[name] for name in intrinsic.parameters], -1)
        )
        parts.append([theta, log_likelihood + log_prior - posterior.log_prob(draws), *picked])
        log_weights = np.concatenate([part[1] for part in parts])
        own, done = max(effective_size(log_weights), 1e-9), len(log_weights)
        efficiency = own / done if efficiency is None else efficiency
        size = 1 / (1 / own + 1 / pool.effective_size)
        # If the pool fell short, no number of waveforms makes up for it.
        aim = 1 / max(1 / goal - 1 / pool.effective_size, 0.5 / goal)
        most = _MOST_DRAWS_PER_SAMPLE * max(goal, 500)
        if own >= aim or done >= most:
            break
        count = int(np.clip(1.05 * aim / own * done - done, 256, min(4 * done, most - done + 256)))
    chosen = resample(log_weights, int(max(size, goal)), random)
    theta, _, partner, overlap, norm, offset = (
        np.concatenate(column)[chosen] for column in zip(*parts, strict=True)
    )
    samples = complete(dict(zip(WAVEFORM_PARAMETERS, theta.T, strict=True))) | integral.draw(
        overlap, norm, random
    )
    longitude, samples["dec"], samples["psi"], samples["theta_jn"], _ = pool.angles[:, partner]
    samples |= {
        "ra": (longitude + sidereal_time(time)) % (2 * np.pi),
        "geocent_time": time + offset,
    }
    samples["redshift"] = redshift(samples["luminosity_distance"])
    samples |= {f"{name}_source": samples[name] / (1 + samples["redshift"]) for name in _MASSES}
    error = float(np.sqrt(max(1 / size - 1 / done, 0)))
    return Refinement(
        {name: np.asarray(samples[name], float) for name in _ORDER},
        float(log_mean(log_weights)),
        error,
        size,
        efficiency,
        pareto_shape(log_weights),
        "importance sampling",
        convergence_warnings(size, error, goal),
    )
