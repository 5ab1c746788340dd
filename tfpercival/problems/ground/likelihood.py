"""All eleven parameters of an event, and its evidence."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.inference.importance import Distribution, Proposal
from tfpercival.inference.proposals import AdaptiveProposal
from tfpercival.inference.refinement import Refinement, convergence_warnings
from tfpercival.inference.weights import effective_size, log_mean, pareto_shape, resample
from tfpercival.instruments.detectors import Detector, sidereal_time
from tfpercival.priors.astrophysical import redshift
from tfpercival.priors.binary import WAVEFORM_PARAMETERS, complete, waveform_rows
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.marginals import Marginal
from tfpercival.problems.ground.distance import DistanceIntegral
from tfpercival.problems.ground.extrinsic import Pool, draw_pool
from tfpercival.problems.ground.overlaps import Overlaps
from tfpercival.problems.ground.search import TIME_WINDOW

_FIRST_DRAWS = 1024
_MOST_DRAWS_PER_SAMPLE = 25
# Below this efficiency, half of the further draws go where the network was too thin.
_POOR_EFFICIENCY = 0.3
# Each block of this many waveforms meets its own random set of this many extrinsic samples.
_BLOCK, _PARTNERS = 64, 128
# The pool is drawn until it is worth this many times the samples asked for.
_POOL_MARGIN = 5
_LEAST_SHARE_IN_TIME = 0.02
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


def _fisher(overlaps: Overlaps, space: UnitCube, snr: float, x: FloatArray) -> FloatArray:
    """The likelihood's curvature (n, N, N) in the cube, with amplitude, phase and time free."""
    steps = np.where(x < 0.5, 1e-4, -1e-4)[:, :, None] * np.eye(space.size)
    points = np.concatenate([x[:, None], x[:, None] + steps], 1).reshape(-1, space.size)
    templates = overlaps.unit_templates(waveform_rows(space.values(points))).reshape(
        len(x), space.size + 1, -1
    )
    here = templates[:, :1]
    turned = templates[:, 1:] * np.exp(
        -1j * np.angle(np.sum(templates[:, 1:] * here.conj(), -1, keepdims=True))
    )
    slopes = (turned - here) / steps.sum(-1, keepdims=True)
    return snr**2 * (slopes @ slopes.conj().transpose(0, 2, 1)).real


def _time_warnings(pool: Pool, time: float) -> list[str]:
    """A warning if the data want a time that the prior forbids."""
    shares, times = softmax(pool.log_weights), pool.angles[4]
    if shares @ (abs(times) <= TIME_WINDOW) > _LEAST_SHARE_IN_TIME:
        return []
    return [
        f"The signal lies {shares @ times:+.3f} s from the given time and outside the prior. Use "
        f"the time {time + shares @ times:.3f}."
    ]


def refine_event(
    posterior: Distribution,
    space: UnitCube,
    distance: Marginal,
    overlaps: Overlaps,
    detectors: Sequence[Detector],
    time: float,
    goal: int,
    random: np.random.Generator,
) -> Refinement:
    """Importance-sample the masses and spins from the network, summing over all else.

    Args:
        space: The cube of the prior on the masses and spins, which `posterior` gives.
        distance: The prior on the distance.
        time: The GPS time that is zero in `overlaps`.
    """
    snr = np.sqrt(np.sum(abs(overlaps.series).max(-1) ** 2 / overlaps.norms))
    integral = DistanceIntegral(distance, snr, np.sqrt(overlaps.norms.sum()))
    pool = draw_pool(overlaps, detectors, integral, _POOL_MARGIN * goal, random)
    # If the pool fell short, no number of waveforms makes up for it.
    aim = 1 / max(1 / goal - 1 / pool.effective_size, 0.5 / goal)
    proposal = AdaptiveProposal(
        Proposal(posterior, space), functools.partial(_fisher, overlaps, space, snr), space.size
    )
    x, efficiency, method = (
        proposal.draw_from_network(_FIRST_DRAWS, random),
        None,
        "importance sampling",
    )
    parts: list[list[np.ndarray]] = []
    while True:
        values = space.values(x)
        theta = waveform_rows(values)
        log_likelihood, *picked = _marginalise(overlaps, pool, integral, theta, random)
        parts.append([theta, log_likelihood + space.log_prior(values).numpy(), *picked])
        log_weights = np.concatenate([part[1] for part in parts]) - proposal.log_density
        own, done = effective_size(log_weights), proposal.count
        if own == 0:
            raise InputError(
                " ".join(
                    ["The prior allows nothing that fits this signal.", *_time_warnings(pool, time)]
                )
            )
        efficiency = own / done if efficiency is None else efficiency
        if own >= aim or done >= _MOST_DRAWS_PER_SAMPLE * max(goal, 1000):
            break
        count = int(np.clip(1.05 * aim / own * done - done, 256, max(done // 3, _FIRST_DRAWS)))
        x = proposal.draw_from_network(count, random)
        if own < _POOR_EFFICIENCY * done:
            x, method = (
                np.r_[x, proposal.draw_near(log_weights, count, random)],
                "adaptive importance sampling",
            )
    size = 1 / (1 / own + 1 / pool.effective_size)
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
        float(log_mean(log_weights) + np.log(len(log_weights) / done)),
        error,
        size,
        efficiency,
        pareto_shape(log_weights),
        method,
        _time_warnings(pool, time) + convergence_warnings(size, error, goal),
    )
