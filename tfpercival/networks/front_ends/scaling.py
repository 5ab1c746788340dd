"""Brings data of any scale to numbers of order one, in float64, before a network reads them.

    input = (warp(data - baseline) - centre) / scale

For most data the baseline is zero, the warp does nothing, and the centre and scale are the mean and
the standard deviation. That would squeeze nearly all of a heavy-tailed feature, or of counts over
many decades, into one point. Such a feature is warped by

    warp(x) = asinh((x - origin) / width),

which is linear where its values crowd, and logarithmic on both sides of that place.

A loud pulse in noise crowds its values too, but there the crowd is only noise, and a warp would
magnify it at the pulse's expense. So a warp is kept only if it shows more of the parameters.
"""

from typing import NamedTuple

import numpy as np
import scipy.stats
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.networks.layers import BuiltLayer, Constants

# A network is slow to tell apart standardised inputs that differ by less than this.
_RESOLUTION = 0.03
_BINS = 10
# A warp is tried if it magnifies the typical value by this many e-folds. An exponential
# distribution gains less, and values spread evenly over two decades gain more.
_LEAST_MAGNIFICATION = 0.5
# The linear part of a warp is the shortest interval that holds one of these shares of the values.
_CORE_SHARES = (0.5, 0.25, 0.1, 0.03, 0.01)
_FEWEST_IN_CORE = 5
# Equal values need no resolving, so each counts as at most this share of a feature's values.
_MOST_TIED = 0.01
_SAMPLE_SIZE = 1000
# Warps are tried on this many simulations: channel by channel, unless the last axis is longer.
_TRIAL_SIZE = 2000
_MOST_CHANNELS = 8
# Features whose widths differ by this factor are not samples of one series.
_MIXED_WIDTHS = 30
# A fixed pattern along a series is subtracted if it is this many times larger than what varies.
_LARGE_BASELINE = 5
# A warped feature's tail is the outer share of its values, and at least this many e-folds long. Its
# end counts as many standard deviations as the farthest of thousands of normal values.
_TAIL_SHARE = 0.05
_SHORTEST_TAIL = 0.5
_END_OF_TAIL = 3.5
# A constant's standard deviation is taken as this share of it, which allows for float32's rounding.
_CONSTANT_TOLERANCE = 1e-6
# Inputs are limited to this, so that data in the wrong units get a warning and not an overflow.
_FARTHEST = 1e6


def neighbour_distance(inputs: FloatArray, theta: FloatArray) -> float:
    """How far apart in their parameters (n, D) are simulations whose inputs (n, F) look alike.

    It is the mean log difference in each parameter's rank, between a simulation and its nearest
    neighbour. Like the posterior's entropy, it is lower where the inputs say more. Inputs of random
    sign look alike only in size, so their sizes are tried too.
    """
    blurred = inputs + _RESOLUTION * np.random.default_rng(0).normal(size=inputs.shape)
    ranks = scipy.stats.rankdata(theta, "ordinal", axis=0) - 1
    distances = []
    for view in (blurred, abs(blurred - np.median(blurred, 0))):
        nearest = _nearest(view * _relevance(view, ranks))
        distances.append(np.log1p(abs(ranks - ranks[nearest])).mean())
    return float(min(distances))


def _relevance(inputs: FloatArray, ranks: np.ndarray) -> FloatArray:
    """The share (F,) of each input's standard deviation that single parameters account for."""
    explained = np.zeros(inputs.shape[1])
    for column in ranks.T:
        bins = np.array_split(inputs[np.argsort(column)], _BINS)
        explained += np.var([part.mean(0) for part in bins], 0)
    return np.asarray(np.sqrt(explained / inputs.var(0)))


def _nearest(points: FloatArray) -> np.ndarray:
    """The index of each row's nearest other row."""
    # These are the squared distances from each row, less a term that is the same along that row.
    distances = np.sum(points**2, -1) - 2 * points @ points.T
    np.fill_diagonal(distances, np.inf)
    return np.asarray(distances.argmin(1))


class _Rule(NamedTuple):
    """How one feature is scaled, or an array of such numbers for many.

    Attributes:
        is_warped: 1 or 0.
        origin, width: Where the values crowd, and how closely.
        centre, scale: The mean and the standard deviation, after any warp.
        low, high: The values, after any warp, from which a deviation is counted.
        below, above: The length of one standard deviation beyond `low` and beyond `high`.
    """

    is_warped: FloatArray | float
    origin: FloatArray | float
    width: FloatArray | float
    centre: FloatArray | float
    scale: FloatArray | float
    low: FloatArray | float
    high: FloatArray | float
    below: FloatArray | float
    above: FloatArray | float


class Scaling(BuiltLayer):
    """The map from data (n, ...) to a network's inputs. Its arrays broadcast against the data.

    Args:
        constants: The value of each feature that never varies, and NaN for the others.
    """

    def __init__(self, rule: _Rule, baseline: FloatArray, constants: FloatArray) -> None:
        super().__init__(autocast=False)
        self._has_warp = bool(np.any(rule.is_warped))
        self._has_constants = not np.isnan(constants).all()
        arrays = rule._asdict() | {"baseline": baseline, "constants": constants}
        self.arrays = Constants({name: np.array(array, float) for name, array in arrays.items()})

    def apply(self, data: Tensor) -> tuple[Tensor, Tensor]:
        """Float32 inputs, and how many standard deviations each lies from the simulations."""
        rule = _Rule(*map(self.arrays.get, _Rule._fields))
        data, change = self._hold_constants(data)
        values = data - self.arrays.get("baseline")
        if self._has_warp:
            warped = tf.asinh((values - rule.origin) / rule.width)
            values = tf.where(rule.is_warped > 0, warped, values)
        deviation = tf.maximum((rule.low - values) / rule.below, (values - rule.high) / rule.above)
        return _limited((values - rule.centre) / rule.scale), _limited(
            tf.maximum(deviation, change)
        )

    def _hold_constants(self, data: Tensor) -> tuple[Tensor, Tensor]:
        """The data with each constant as it was simulated, and how far the given one is from that.

        Training cannot teach a network what to do with another value.
        """
        if not self._has_constants:
            return data, tf.zeros([], tf.float64)
        constants = self.arrays.get("constants")
        held = tf.where(tf.math.is_nan(constants), data, constants)
        tolerance = tf.maximum(_CONSTANT_TOLERANCE * tf.abs(held), np.finfo(float).tiny)
        return held, tf.abs(data - held) / tolerance


def fit_scaling(examples: FloatArray, theta: FloatArray, is_series: bool | None) -> Scaling:
    """The scaling that suits finite examples (n, ...) whose parameters are `theta` (n, D).

    Args:
        is_series: Whether the first axis of a simulation is time, along which convolutions slide,
            so that every sample of a channel must be scaled alike. `None` means that it is, unless
            the features differ too much in size.
    """
    shape = examples.shape[1:]
    warped = _scaling(examples, is_series, np.ones(shape, bool))
    is_warped = np.broadcast_to(warped.arrays.get("is_warped"), shape) > 0
    if not is_warped.any():
        return warped
    may_warp = np.zeros(shape, bool)
    plain = _scaling(examples, is_series, may_warp)
    tried = tf.constant(examples[:_TRIAL_SIZE])
    inputs = [scaling.apply(tried)[0].numpy() for scaling in (warped, plain)]
    for channel in _channels(shape):
        features = channel & is_warped
        if features.any():
            distances = (neighbour_distance(x[:, features], theta[:_TRIAL_SIZE]) for x in inputs)
            with_warp, without = distances
            may_warp[channel] = with_warp < without
    return _scaling(examples, is_series, may_warp)


def _channels(shape: tuple[int, ...]) -> list[np.ndarray]:
    """A mask of this shape for each group of features that may be warped without the others."""
    if len(shape) == 1 or shape[-1] > _MOST_CHANNELS:
        return [np.ones(shape, bool)]
    return [np.broadcast_to(row, shape) for row in np.eye(shape[-1], dtype=bool)]


def _scaling(examples: FloatArray, is_series: bool | None, may_warp: np.ndarray) -> Scaling:
    """The scaling that warps those features of the mask `may_warp` whose values crowd."""
    is_constant = np.ptp(examples, 0) <= 4 * np.spacing(abs(examples[0]))
    constants = np.where(is_constant, examples[0], np.nan)
    examples = np.where(is_constant, constants, examples)
    own = _rules(examples.reshape(len(examples), -1).T, may_warp)
    widths = np.where(is_constant, 0.0, own.width)
    if is_series is None:
        is_series = not _is_mixed(widths)
    if not is_series:
        return Scaling(own, np.zeros(()), constants)
    baseline = _baseline(np.asarray(own.origin), widths)
    by_channel = (examples - baseline).reshape(len(examples) * len(widths), -1).T
    is_uneven = np.any(own.is_warped, 0) | np.apply_along_axis(_is_mixed, 0, widths)
    return Scaling(_rules(by_channel, may_warp[0] & is_uneven), baseline, constants)


def linear_scaling(examples: FloatArray, is_series: bool | None) -> Scaling:
    """The mean and the standard deviation alone, which suit whitened data."""
    if is_series is None:
        is_series = not _is_mixed(examples.std(0))
    axes = (0, 1) if is_series else (0,)
    scale = examples.std(axes)
    rule = _linear_rule(examples.mean(axes), np.where(scale > 0, scale, 1.0))
    return Scaling(rule, np.zeros(()), np.array(np.nan))


def _is_mixed(widths: FloatArray) -> bool:
    return bool(widths.max() > _MIXED_WIDTHS * np.min(widths, where=widths > 0, initial=np.inf))


def _baseline(origins: FloatArray, widths: FloatArray) -> FloatArray:
    """Each sample's usual value (T, ...) in the channels where that would hide what varies."""
    pattern = np.hypot.reduce(origins - origins.mean(0), 0)
    return np.where(pattern > _LARGE_BASELINE * np.hypot.reduce(widths, 0), origins, 0.0)


def _rules(values: FloatArray, may_warp: np.ndarray) -> _Rule:
    """The rule for each row of `values`, as arrays with the shape of `may_warp`."""
    rules = np.array(list(map(_rule_for, values, may_warp.ravel())))
    return _Rule(*(field.reshape(may_warp.shape) for field in rules.T))


def _rule_for(values: FloatArray, may_warp: bool) -> _Rule:
    """The rule for the values (m,) of one feature or one channel."""
    core = _best_core(_distinct_sample(values)) if may_warp else None
    if core is None:
        return _linear_rule(*_mean_and_deviation(values))
    origin, width = core
    warped = np.arcsinh((values - origin) / width)
    least, low, high, most = np.quantile(warped, [0, _TAIL_SHARE, 1 - _TAIL_SHARE, 1])
    below = max(low - least, _SHORTEST_TAIL) / _END_OF_TAIL
    above = max(most - high, _SHORTEST_TAIL) / _END_OF_TAIL
    return _Rule(1.0, origin, width, warped.mean(), warped.std(), low, high, below, above)


def _linear_rule(centre: FloatArray | float, scale: FloatArray | float) -> _Rule:
    return _Rule(0.0, centre, scale, centre, scale, centre, centre, scale, scale)


def _mean_and_deviation(values: FloatArray) -> tuple[float, float]:
    """Found on values of order one, so that no sum is rounded and no square overflows."""
    span = np.ptp(values)
    if span == 0:
        return values[0], 1.0
    relative = (values - values[0]) / span
    return values[0] + span * relative.mean(), span * relative.std()


def _distinct_sample(values: FloatArray) -> FloatArray:
    """Values at evenly spaced ranks, in order, among which no single value is common."""
    distinct, counts = np.unique(values, return_counts=True)
    kept = np.repeat(distinct, np.minimum(counts, int(np.ceil(_MOST_TIED * len(values)))))
    return kept[np.linspace(0, len(kept) - 1, min(len(kept), _SAMPLE_SIZE)).astype(int)]


def _best_core(sample: FloatArray) -> tuple[float, float] | None:
    """The origin and width of the warp that magnifies a sorted sample most, if one is needed."""
    counts = {max(int(share * len(sample)), _FEWEST_IN_CORE) for share in _CORE_SHARES}
    intervals = (_shortest_interval(sample, count) for count in sorted(counts))
    cores = [core for core in intervals if core is not None]
    if not cores:
        return None
    gains = _magnifications(sample, *np.transpose(cores))
    return cores[gains.argmax()] if gains.max() > _LEAST_MAGNIFICATION else None


def _shortest_interval(sample: FloatArray, count: int) -> tuple[float, float] | None:
    """The middle and half length of the shortest that spans `count` steps and is not a point."""
    halves = (sample[count:] - sample[:-count]) / 2
    if not halves.any():
        return None
    first = np.where(halves > 0, halves, np.inf).argmin()
    return sample[first] + halves[first], halves[first]


def _magnifications(sample: FloatArray, origins: FloatArray, widths: FloatArray) -> FloatArray:
    """The mean log slope (k,) of the standardised warps w, over that of the linear scaling.

        mean(ln w'(x)) + ln std(x) - ln std(w(x))

    It is also the gain in log likelihood, for each value, of taking w(x) and not x to be normal.
    """
    # Noiseless data can reach down to the smallest float, and a warp that overflows is no use.
    with np.errstate(over="ignore", invalid="ignore"):
        offsets = (sample - origins[:, None]) / widths[:, None]
        log_slopes = -np.log(np.hypot(1, offsets)).mean(1) - np.log(widths)
        _, deviation = _mean_and_deviation(sample)
        gains = log_slopes + np.log(deviation) - np.log(np.arcsinh(offsets).std(1))
    return np.where(np.isfinite(gains), gains, -np.inf)


def _limited(values: Tensor) -> Tensor:
    return tf.cast(tf.clip_by_value(values, -_FARTHEST, _FARTHEST), tf.float32)
