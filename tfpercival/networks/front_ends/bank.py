"""Derives a `PeakFinder` from ROMAN: phase coordinates, a template bank and a search."""

import dataclasses
import functools
import logging

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray
from tfpercival.networks.front_ends.peaks import PeakFinder, Search
from tfpercival.networks.front_ends.phase_map import Ridge
from tfpercival.networks.front_ends.rescaling import Shear
from tfpercival.networks.layers import Constants
from tfpercival.priors.binary import complete, covering_draws, waveform_rows
from tfpercival.priors.cube import UnitCube
from tfpercival.waveforms.roman.reduced import Roman
from tfpercival.waveforms.roman.regression import fit_regression

logger = logging.getLogger(__name__)

# Every waveform lies within this many radians of a template (a match of 0.88), unless the bank is
# full.
_BANK_RADIUS = 0.5
_MOST_TEMPLATES = 3072
# Fits ignore a phase coordinate whose spread, times the highest SNR, is below this.
_LEAST_SIGNIFICANCE = 0.1
_MOST_COORDINATES = 6
# The error allowed in the map from the cube to phase coordinates, in posterior widths.
_MAP_ERROR = 0.05
# The widest search, which a pilot run then trims.
_WIDEST = Search(envelopes=4, turns=5, peaks=8, steps=10, readings=1)
_BEST_ONLY = Search(envelopes=2, turns=2, peaks=1, steps=7, readings=2)
# The pilot trims the search for as long as it loses no more than this share of the signals.
_ALLOWED_LOSS = 5e-4
# A candidate has found a signal if it is this near, both in phase and in posterior widths.
_FOUND_RADIANS, _FOUND_WIDTHS = 1.5, 12.0


def build_peak_finder(
    roman: Roman,
    space: UnitCube,
    pilot: tuple[FloatArray, dict[str, FloatArray]] | None,
    peaks: int | None,
    random: np.random.Generator,
) -> PeakFinder:
    """Make the fixed part of the matched-filter front end.

    Args:
        roman: Gives the templates and their phases.
        space: The cube in which peaks are placed.
        pilot: Simulated coefficients (n, d) and their parameters. Without them the
            search is a modest one for the best peak alone.
        peaks: How many peaks to keep; `None` lets the pilot decide.
        random: Seeds the draws.
    """
    snr = space.prior.bounds("snr")
    values = complete(covering_draws(space.prior, 30000, random))
    theta = waveform_rows(values)
    shaping = [index for index, name in enumerate(space.names) if name != "snr"]
    x = space.encode(values).numpy()[:, shaping]
    # Where a prior narrows to a point, the last coordinate is undefined.
    x = np.clip(np.nan_to_num(x, nan=0.5), 0, 1)
    node_phase, node_amplitude = roman.array("node_phase"), roman.array("node_amplitude")
    shapes = slice(1, len(node_phase) - 1)
    outputs = roman.components(tf.constant(theta)).numpy().astype(float)
    mean = outputs[:, shapes].mean(0)
    _, spread, rotation = np.linalg.svd(outputs[:, shapes] - mean, full_matrices=False)

    def rotated(components: FloatArray) -> FloatArray:
        components = np.array(components, float)
        components[:, shapes] = (components[:, shapes] - mean) @ rotation.T
        return components

    outputs = rotated(outputs)
    significant = np.sum(spread / np.sqrt(len(x)) * snr[1] > _LEAST_SIGNIFICANCE)
    count = int(np.clip(1 + significant, 2, _MOST_COORDINATES))
    size = len(shaping)
    shear = Shear.of(space, [space.names[index] for index in shaping])
    plain = x if shear is None else shear.apply(tf.constant(x.T, tf.float32))[0].numpy().T
    inputs = 2 * plain.astype(float) - 1
    used, goal = slice(250 * min(size, 5) ** 2), _MAP_ERROR / snr[1]
    for width in (12 * size, 24 * size):
        regression = fit_regression(
            inputs[used], outputs[used], width=width, goal=goal**2, iterations=120, random=random
        )
        error = np.linalg.norm(regression(inputs) - outputs, axis=-1)
        if np.median(error) < goal:
            break
    logger.info("Phase map: error median %.1e rad, worst %.1e", np.median(error), error.max())
    asked_snr = (space.names.index("snr"), *snr) if "snr" in space.parameters else None
    ridge = Ridge(regression, count, asked_snr, shear)
    bank = _farthest_first(outputs[:, 1:])
    modes = np.r_[node_phase[1:2], rotation @ node_phase[2:]]
    arrays = {
        "bank_x": x[bank].T,
        "bank_outputs": outputs[bank].T,
        "interpolant": roman.array("interpolant"),
        "node_phase": np.r_[(node_phase[:1] + mean @ node_phase[2:]) % (2 * np.pi), modes].T,
        "node_amplitude": node_amplitude.T,
        "node_products": (modes[:count, None] * modes[:count]).reshape(count**2, -1),
    }
    # One byte for each coefficient costs the bank a match of 1e-3, and halves a model's size.
    templates = roman.coefficients(theta[bank]).T
    constants = Constants(
        {name: array.astype(np.float32) for name, array in arrays.items()}
        | {"bank": np.rint(127 * templates / abs(templates).max()).astype(np.int8)}
    )
    if pilot is None:
        return PeakFinder(ridge, constants, snr, _BEST_ONLY)
    data, values = pilot
    truth = rotated(roman.components(tf.constant(waveform_rows(values))).numpy())[:, :count]
    widest = PeakFinder(ridge, constants, snr, _WIDEST)
    search = _trim_search(widest, data, truth, values["snr"], peaks)
    logger.info("Matched filter: %d templates, %d phase coordinates, %s", len(bank), count, search)
    return PeakFinder(ridge, constants, snr, search)


def _farthest_first(points: FloatArray) -> list[int]:
    """Indices of points that leave no other farther than the bank's radius."""
    columns = np.ascontiguousarray(points[:, points.std(0) > _BANK_RADIUS / 30].T, np.float32)
    chosen, nearest = [0], np.full(len(points), np.inf, np.float32)
    while len(chosen) < _MOST_TEMPLATES:
        nearest = np.minimum(nearest, np.sum((columns - columns[:, chosen[-1:]]) ** 2, 0))
        if nearest.max() < _BANK_RADIUS**2:
            break
        chosen.append(int(nearest.argmax()))
    return chosen


def _trim_search(
    finder: PeakFinder, data: FloatArray, truth: FloatArray, snr: FloatArray, peaks: int | None
) -> Search:
    """The smallest search that finds the true fringe about as often as the widest does."""
    pieces = np.array_split(data.astype(np.float32), -(-len(data) // 250))

    @functools.cache
    def candidates(search: Search) -> tuple[np.ndarray, FloatArray]:
        """Whether each candidate (F, E, n) is the true fringe, and its score."""
        trial = PeakFinder(finder.ridge, finder.arrays, finder.snr, search)
        shape = (2 * search.turns + 1, search.envelopes, -1)

        @tf.function(autograph=False, reduce_retracing=True)
        def place(rows: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            x, score, _ = trial.fringes(rows)
            c = trial.ridge.evaluate(x)[0][: truth.shape[1]]
            return tf.reshape(c, [truth.shape[1], *shape]), tf.reshape(score, shape)

        c, score = (np.concatenate(part, -1) for part in zip(*map(place, pieces), strict=True))
        distance = np.linalg.norm(c - truth.T[:, None, None], axis=0)
        return distance < np.minimum(_FOUND_RADIANS, _FOUND_WIDTHS / snr), score

    def found(search: Search) -> float:
        # A narrower search tries a subset of the widest one's candidates.
        run = _WIDEST if search.steps == _WIDEST.steps else search
        window = np.s_[run.turns - search.turns : run.turns + search.turns + 1, : search.envelopes]
        right, score = (array[window].reshape(-1, len(data)) for array in candidates(run))
        order = np.argsort(-score, 0)[: search.peaks]
        return float(np.take_along_axis(right, order, 0).any(0).mean())

    search = dataclasses.replace(_WIDEST, peaks=peaks or _WIDEST.peaks)
    logger.info("The widest search finds %.2f%% of the signals", 100 * found(search))
    for name, values in (
        ("envelopes", range(1, search.envelopes + 1)),
        ("turns", range(search.turns + 1)),
        ("peaks", range(peaks or 1, search.peaks + 1)),
        ("steps", (1, 2, 3, 5, 7, search.steps)),
    ):
        # Weak signals are lost by any search, and a few more hardly matter then.
        goal = found(search) - max(_ALLOWED_LOSS, (1 - found(search)) / 10)
        options = (dataclasses.replace(search, **{name: value}) for value in values)
        search = next(option for option in options if found(option) >= goal)
    most = search.envelopes * (2 * search.turns + 1)
    # A loud signal is many widths from the first guess, so it is read a second time.
    return dataclasses.replace(
        search, peaks=min(search.peaks, most), readings=1 + (finder.snr[1] > 20)
    )
