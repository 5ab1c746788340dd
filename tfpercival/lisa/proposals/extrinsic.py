"""A proposal for the extrinsic parameters given the masses and spins, fitted to weighted draws.

Each eighth of the sky has a mixture in each chart. A weak mode of the sky so keeps its own
mixtures, and a share of the draws, for as long as it fits at all. `WholeSky` covers the whole
sky, which is nearly all that a heavy source with no higher modes needs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from tfpercival.core.arrays import FloatArray
from tfpercival.instruments.tdi import Extrinsic
from tfpercival.lisa.frame import extrinsic_of, intrinsic_of, make_points
from tfpercival.lisa.least_squares.climbing import Peaks, bent_moves
from tfpercival.lisa.least_squares.signals import LeastSquares
from tfpercival.lisa.proposals.charts import CHARTS, PERIODIC, RATIO, Charts, Located
from tfpercival.lisa.proposals.intrinsic import Scatter
from tfpercival.lisa.proposals.whole_sky import Quadtree, WholeSky
from tfpercival.sampling.protocols import Proposal
from tfpercival.sampling.student_mixture import StudentMixture, fit_mixture
from tfpercival.sampling.weights import capped, effective_size, outliers, resample

# The first draws come from Laplace's approximation at each peak, made this much wider.
_DRAWS_AT_PEAK = 300
_WIDENING = 1.5
# A peak's height says little of its weight, so it counts only to this power.
_HEIGHT_POWER = 0.25
# A cell is dropped if it has fewer draws than this, or if its best fit is this many nats too low.
_FEWEST_DRAWS = 40
_WORST_FIT = 14.0
# A cell's weights are capped until they are worth this many samples.
_FEWEST_TO_FIT = 250
_SAMPLES_PER_COMPONENT = 120
_MOST_COMPONENTS = 6
# The mixtures divide this share of the draws equally, and that of the whole sky gets this much
# more. The rest is fitted, in this many steps of expectation-maximisation, to this many draws.
_EVEN_SHARE = 0.15
_WHOLE_SKY_SHARE = 0.1
_SHARE_STEPS = 2
_JUDGES = 2000


class Weighted(NamedTuple):
    """Points (n, D), each with its log weight and its log likelihood."""

    points: FloatArray
    log_weights: FloatArray
    log_likelihood: FloatArray


class _Charted(NamedTuple):
    """Points as the levels (n, N) of their masses and spins, and as places in each chart."""

    given: FloatArray
    located: dict[int, Located]

    def rows(self, chart: int, rows: np.ndarray) -> FloatArray:
        return np.c_[self.given[rows], self.located[chart].cube[rows]]


class _Part(NamedTuple):
    chart: int
    mixture: StudentMixture | WholeSky
    share: float = 1.0

    def log_term(self, points: _Charted) -> FloatArray:
        cube, log_jacobian = points.located[self.chart]
        log_density = self.mixture.log_prob_given(points.given, cube) + log_jacobian
        return np.asarray(np.log(self.share) + log_density)


def draws_at_peaks(model: LeastSquares, peaks: Peaks, random: np.random.Generator) -> Weighted:
    deviates = random.standard_normal((len(peaks.points), _DRAWS_AT_PEAK, peaks.points.shape[1]))
    moves = _WIDENING * deviates @ np.linalg.cholesky(peaks.covariance).swapaxes(1, 2)
    start = peaks.points[:, None]
    each = bent_moves(model.at_pivot, extrinsic_of(start), extrinsic_of(moves))
    points = np.concatenate(
        [make_points(intrinsic_of(start + moves), sources) for sources in each], 1
    )
    log_likelihood = np.repeat(-peaks.misfit / 2, points.shape[1])
    log_weights = _HEIGHT_POWER * log_likelihood
    return Weighted(points.reshape(len(log_likelihood), -1), log_weights, log_likelihood)


class ExtrinsicProposal:
    """The density `sky` is that of `prior_on_sky`."""

    def __init__(
        self, charts: Charts, sky: Quadtree, draws: Weighted, random: np.random.Generator
    ) -> None:
        self._charts = charts
        draws = Weighted._make(field[np.isfinite(draws.log_weights)] for field in draws)
        self._scatter = Scatter.of(intrinsic_of(draws.points), draws.log_weights, random)
        charted = self._charted(draws.points)
        in_ratio = charted.located[RATIO].cube
        whole_sky = WholeSky.fitted(sky, charted.given, in_ratio, draws.log_weights, random)
        parts = [_Part(RATIO, whole_sky)]
        cells = charts.cells(extrinsic_of(draws.points))
        is_fair = draws.log_likelihood > draws.log_likelihood.max() - _WORST_FIT
        for cell in np.unique(cells[is_fair]):
            parts += _fitted_to(np.flatnonzero(cells == cell), charted, draws.log_weights, random)
        judges = resample(capped(draws.log_weights, _FEWEST_TO_FIT), _JUDGES, random)
        self._parts = _shared_out(parts, self._charted(draws.points[judges]))

    def sample(self, position: FloatArray, random: np.random.Generator) -> Extrinsic:
        """One source for each of these places (n, N) in the cube."""
        given = self._scatter.levels(position)
        chosen = random.choice(len(self._parts), len(given), p=[part.share for part in self._parts])
        columns = np.empty((len(Extrinsic._fields), len(given)))
        for index, part in enumerate(self._parts):
            cube = part.mixture.sample_given(given[chosen == index], random)
            columns[:, chosen == index] = self._charts.sources(part.chart, cube)
        return Extrinsic._make(columns)

    def log_prob(self, points: FloatArray) -> FloatArray:
        """The density (n,) in the measure of `Located`, with all four branches taken as one."""
        charted = self._charted(points)
        return np.asarray(logsumexp([part.log_term(charted) for part in self._parts], 0))

    def _charted(self, points: FloatArray) -> _Charted:
        given = self._scatter.levels(intrinsic_of(points))
        return _Charted(given, self._charts.locate(extrinsic_of(points)))


def _fitted_to(
    rows: np.ndarray, points: _Charted, log_weights: FloatArray, random: np.random.Generator
) -> Iterator[_Part]:
    """A mixture in each chart for these rows of the points, if they are enough."""
    if len(rows) < _FEWEST_DRAWS:
        return
    strays = np.intersect1d(rows, outliers(log_weights))
    spread = capped(log_weights[rows], _FEWEST_TO_FIT)
    count = int(np.clip(effective_size(spread) // _SAMPLES_PER_COMPONENT, 1, _MOST_COMPONENTS))
    for chart in CHARTS:
        periodic = [points.given.shape[1] + index for index in PERIODIC[chart]]
        mixture = fit_mixture(points.rows(chart, rows), spread, periodic, random, count)
        yield _Part(chart, mixture.with_copies_at(points.rows(chart, strays)))


def _shared_out(parts: list[_Part], judges: _Charted) -> list[_Part]:
    """The parts with the shares that fit these draws best, and with some for each in any case."""
    densities = softmax(np.nan_to_num([part.log_term(judges) for part in parts]), 0)
    shares = np.ones(len(parts))
    for _ in range(_SHARE_STEPS):
        shares = shares * np.mean(densities / (shares @ densities + 1e-300), 1)
    shares = (1 - _EVEN_SHARE - _WHOLE_SKY_SHARE) * shares + _EVEN_SHARE / len(parts)
    shares[0] += _WHOLE_SKY_SHARE
    shares /= shares.sum()
    return [part._replace(share=share) for part, share in zip(parts, shares, strict=True)]


@dataclass(frozen=True, eq=False)
class JointProposal:
    """A `Proposal` of whole points, from one of the masses and spins and one of the rest."""

    intrinsic: Proposal
    extrinsic: ExtrinsicProposal

    def sample(self, count: int, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        position, log_density = self.intrinsic.sample(count, random)
        points = make_points(position, self.extrinsic.sample(position, random))
        log_density += self.extrinsic.log_prob(points)
        is_regular = np.isfinite(log_density)
        return points[is_regular], log_density[is_regular]

    def log_prob(self, x: FloatArray) -> FloatArray:
        return self.intrinsic.log_prob(intrinsic_of(x)) + self.extrinsic.log_prob(x)
