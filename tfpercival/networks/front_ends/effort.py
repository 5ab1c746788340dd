"""Chooses how far a `PeakFinder` looks, by trying it on simulated signals."""

import dataclasses
import functools
import logging
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.core.protocols import Examples
from tfpercival.networks.front_ends.peaks import PeakFinder, SearchEffort

logger = logging.getLogger(__name__)

_WIDEST = SearchEffort(templates=4, cycles=5, peaks=8, steps=10, measurements=1)
# Each setting is cut for as long as that loses no more than this share of the signals.
_ALLOWED_LOSS = 5e-4
# A candidate has found a signal if it is this near, both in phase and in posterior widths.
_FOUND_RADIANS = 1.5
_FOUND_WIDTHS = 12.0
# A louder signal is many widths from its candidate, so its overlap is measured a second time.
_LOUD_SNR = 20
_PIECE = 250


class _Trial(NamedTuple):
    """Whether each candidate (C, T, n) is the signal's own peak, and its log likelihood."""

    is_right: np.ndarray
    log_likelihood: FloatArray


def least_effort(
    finder_with: Callable[[SearchEffort], PeakFinder],
    pilot: Examples,
    true_coordinates: FloatArray,
    peaks: int | None,
    most_snr: float,
) -> SearchEffort:
    """The smallest search that finds a signal's own peak about as often as the widest does.

    Args:
        true_coordinates: The phase coordinates (n, K) of the pilot's signals.
        peaks: How many peaks to keep, if the user has chosen.
    """
    trial_of = functools.cache(lambda effort: _try(finder_with(effort), pilot, true_coordinates))

    def share_found(effort: SearchEffort) -> float:
        # With the same steps, a narrower search tries a subset of the widest one's candidates.
        tried = _WIDEST if effort.steps == _WIDEST.steps else effort
        cycles = slice(tried.cycles - effort.cycles, tried.cycles + effort.cycles + 1)
        parts = (array[cycles, : effort.templates] for array in trial_of(tried))
        trial = _Trial(*(part.reshape(-1, len(pilot.inputs)) for part in parts))
        kept = np.argsort(-trial.log_likelihood, 0)[: effort.peaks]
        return float(np.take_along_axis(trial.is_right, kept, 0).any(0).mean())

    effort = dataclasses.replace(_WIDEST, peaks=peaks or _WIDEST.peaks)
    logger.info("The widest search finds %.2f%% of the signals", 100 * share_found(effort))
    choices = {
        "templates": range(1, effort.templates + 1),
        "cycles": range(effort.cycles + 1),
        "peaks": range(peaks or 1, effort.peaks + 1),
        "steps": (1, 2, 3, 5, 7, effort.steps),
    }
    for name, values in choices.items():
        share = share_found(effort)
        # Weak signals are lost by any search, and a few more hardly matter then.
        goal = share - max(_ALLOWED_LOSS, (1 - share) / 10)
        options = (dataclasses.replace(effort, **{name: value}) for value in values)
        effort = next(option for option in options if share_found(option) >= goal)
    return dataclasses.replace(
        effort,
        peaks=min(effort.peaks, effort.templates * effort.phases),
        measurements=2 if most_snr > _LOUD_SNR else 1,
    )


def _try(finder: PeakFinder, pilot: Examples, true_coordinates: FloatArray) -> _Trial:
    count = finder.phase_map.coordinates
    shape = (finder.search.phases, finder.search.templates, -1)

    @tf.function(autograph=False, reduce_retracing=True)
    def place(data: Tensor) -> tuple[Tensor, Tensor]:
        candidates = finder.candidates(data)
        outputs, _ = finder.phase_map.evaluate(candidates.x)
        reached = tf.reshape(outputs[:count], [count, *shape])
        return reached, tf.reshape(candidates.log_likelihood, shape)

    pieces = np.array_split(pilot.inputs.astype(np.float32), math.ceil(len(pilot.inputs) / _PIECE))
    reached, log_likelihood = (np.concatenate(v, -1) for v in zip(*map(place, pieces), strict=True))
    distance = np.linalg.norm(reached - true_coordinates.T[:, None, None], axis=0)
    near_enough = np.minimum(_FOUND_RADIANS, _FOUND_WIDTHS / pilot.truths["snr"])
    return _Trial(distance < near_enough, log_likelihood)
