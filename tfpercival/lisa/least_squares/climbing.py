"""Levenberg-Marquardt steps to the peaks of a `LeastSquares` likelihood, in all parameters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.instruments.tdi import Constellation, Extrinsic
from tfpercival.lisa.frame import extrinsic_of, intrinsic_of, make_points, within_ranges
from tfpercival.lisa.least_squares.pivot import Pivot
from tfpercival.lisa.least_squares.signals import LeastSquares

# These precisions stand for the prior, and hold the directions that the data leave free.
CUBE_PRECISION = 12.0
EXTRINSIC_PRECISION = Extrinsic(
    time=np.array(1e-8),
    longitude=np.array(1.0),
    latitude=np.array(2.0),
    theta_jn=np.array(2.0),
    psi=np.array(2.0),
    phase=np.array(1.0),
    log_distance=np.array(1.0),
)
# Slopes in the extrinsic parameters are taken over this many radians.
_SMALL_STEP = 1e-5
# In the cube they are taken over one standard deviation, since LALSimulation's rounding would swamp
# much less. The first step is this long, and none is longer than the second.
_CUBE_STEPS = (1e-5, 4e-3)
# Each step tries its damping times these factors, and each move times these. A mode that is out of
# phase with the data resists far less than its slopes say, and only a longer move gets past it.
_DAMPING_FACTORS = np.array([0.1, 1.0, 10.0, 1.0, 1.0])
_LENGTHS = np.array([1.0, 1.0, 1.0, 4.0, 16.0])[:, None]
_FIRST_DAMPING = 10.0
_LEAST_DAMPING = 0.1
_RETREAT = 300.0
# A fit has converged once two steps on end lower its misfit by less than this.
_LEAST_GAIN = 0.05
# A fit is followed while it may still come within this misfit of the best.
_WORTH_FOLLOWING = 60.0
# After a step that failed, a fit's last gain counts for this many times less.
_FADING = 30.0
# This is the misfit where the waveform fails.
_FAILED = 1e30
# A face of the cube is this many times stiffer than the likelihood.
_WALL = 1e8


class Peaks(NamedTuple):
    """B fits.

    Attributes:
        points: Shape (B, D).
        misfit: With the pull towards the cube's centre, shape (B,).
        covariance: Laplace's, shape (B, D, D).
    """

    points: FloatArray
    misfit: FloatArray
    covariance: FloatArray

    def take(self, rows: np.ndarray | slice) -> "Peaks":
        return Peaks._make(field[rows] for field in self)

    def followed_by(self, others: "Peaks") -> "Peaks":
        return Peaks._make(np.concatenate(pair) for pair in zip(self, others, strict=True))

    @property
    def sky_covariance(self) -> FloatArray:
        """That (B, 2, 2) of the longitude and the latitude."""
        places = extrinsic_of(np.arange(self.points.shape[1], dtype=float))
        sky = slice(int(places.longitude), int(places.latitude) + 1)
        return self.covariance[:, sky, sky]

    def hold_on_sky(self, points: FloatArray) -> np.ndarray:
        """Whether points (..., B, D) lie on the sky within a deviation of each peak."""
        own, other = map(extrinsic_of, (self.points, points))
        turn = np.angle(np.exp(1j * (other.longitude - own.longitude)))
        offsets = np.stack([turn, other.latitude - own.latitude], -1)
        precision = np.linalg.inv(self.sky_covariance)
        return np.asarray(np.einsum("...bi,bij,...bj->...b", offsets, precision, offsets) < 1)

    def hold_in_valley(self, point: FloatArray) -> np.ndarray:
        """Whether a point has the `loose_coordinates` of each peak (B,), to two deviations."""
        loose = loose_coordinates(point)
        widths = np.sqrt(np.einsum("bii->bi", self.covariance)[:, loose])
        return np.asarray(np.all(abs(self.points[:, loose] - point[loose]) < 2 * widths, -1))

    def log_evidence(self) -> FloatArray:
        """Laplace's estimate (B,) up to a constant, for isotropic angles and a uniform distance."""
        sources = extrinsic_of(self.points)
        widths = np.sqrt(np.einsum("bii->bi", self.covariance))
        # At a pole the prior's density is zero, but its mean over the peak is not.
        of_sky = np.hypot(np.cos(sources.latitude), extrinsic_of(widths).latitude)
        of_inclination = np.hypot(np.sin(sources.theta_jn), extrinsic_of(widths).theta_jn)
        log_volume = np.linalg.slogdet(self.covariance).logabsdet / 2
        log_prior = np.log(of_sky * of_inclination) + sources.log_distance
        return np.asarray(log_volume + log_prior - self.misfit / 2)


def loose_coordinates(point: FloatArray) -> slice:
    """Those along a posterior's valley. The data fix the cube's last two, once these are given."""
    return slice(max(len(intrinsic_of(point)) - 2, 0))


class _Climbers(NamedTuple):
    """`Peaks` on the way, with each one's damping (B,) and its last two gains in misfit (B, 2)."""

    points: FloatArray
    misfit: FloatArray
    covariance: FloatArray
    damping: FloatArray
    gains: FloatArray


def climb(
    model: LeastSquares, points: FloatArray, steps: int, covariance: FloatArray | None = None
) -> Peaks:
    """Climb from points (B, D), for at most this many steps.

    Where all fit one event, each stops once it has converged or has no hope of catching up.

    Args:
        covariance: An estimate (B, D, D), which sets the steps over which slopes are taken.
    """
    count, size = points.shape
    if covariance is None:
        covariance = np.tile(_CUBE_STEPS[0] ** 2 * np.eye(size), (count, 1, 1))
    unknown = np.full((count, 2), np.inf)
    damping = np.full(count, _FIRST_DAMPING)
    climbers = _Climbers(points.copy(), unknown[:, 0].copy(), covariance.copy(), damping, unknown)
    is_one_event = model.target.ndim == 1
    rows = np.arange(count)
    for done in range(steps):
        moved = _step(model, _Climbers._make(field[rows] for field in climbers))
        for field, values in zip(climbers, moved, strict=True):
            field[rows] = values
        gains = climbers.gains.max(-1)
        hopes = climbers.misfit - (steps - done) * gains - _WORTH_FOLLOWING
        is_going = (gains > _LEAST_GAIN) & (hopes < climbers.misfit.min())
        rows = np.flatnonzero(is_going) if is_one_event else rows
        if not len(rows):
            break
    return Peaks(climbers.points, climbers.misfit, climbers.covariance)


def _step(model: LeastSquares, climbers: _Climbers) -> _Climbers:
    points = climbers.points
    vectors, slopes = _linearised(model, points, climbers.covariance)
    misfit = _penalised(model, points[:, None], vectors)[:, 0]
    fisher = slopes @ slopes.swapaxes(1, 2)
    pull = np.sum(slopes * np.nan_to_num(model.target - vectors), -1)
    dampings = climbers.damping[:, None] * _DAMPING_FACTORS
    trials, misfits = _trials(model, points, _LENGTHS * _moves(points, fisher, pull, dampings))
    best = (np.arange(len(points)), misfits.argmin(1))
    lower = np.minimum(misfit, misfits[best])
    gain = misfit - lower
    damping = np.where(gain > 0, np.tile(dampings, 2)[best], _RETREAT * climbers.damping)
    return _Climbers(
        points=np.where(gain[:, None] > 0, trials[best], points),
        misfit=lower,
        covariance=_covariance(fisher),
        damping=np.maximum(damping, _LEAST_DAMPING),
        # A step that failed says nothing yet of convergence, unless it was short already.
        gains=np.c_[
            climbers.gains[:, 1],
            np.where(gain > 0, gain, np.minimum(climbers.gains[:, 1], misfit) / _FADING),
        ],
    )


def with_smooth_covariance(model: LeastSquares, peaks: Peaks) -> Peaks:
    """The peaks with ROMAN's covariance. The true higher modes' jumps would shrink it."""
    by_roman = replace(model, modes=model.modes.by_roman())
    _, slopes = _linearised(by_roman, peaks.points, peaks.covariance)
    return peaks._replace(covariance=_covariance(slopes @ slopes.swapaxes(1, 2)))


def _covariance(fisher: FloatArray) -> FloatArray:
    size = fisher.shape[-1] - len(Extrinsic._fields)
    return _inverse(fisher + np.diag(prior_precision(size)))


def prior_precision(size: int) -> FloatArray:
    """That (D,) of each parameter, with a cube of this size."""
    return np.r_[np.full(size, CUBE_PRECISION), EXTRINSIC_PRECISION]


def extrinsic_slopes(model: LeastSquares, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The vectors (B, 1, V) at points (B, D), and their slopes (B, 7, V) in the last seven."""
    count = len(Extrinsic._fields)
    steps = np.full((len(points), count), _SMALL_STEP)
    steps[:, 0] /= 2 * np.pi * model.at_pivot.frequencies.ravel()
    moved = points[:, None, -count:] + np.eye(count + 1, count, -1) * steps[:, None]
    modes = model.modes(intrinsic_of(points)[:, None])
    vectors = model.vectors(modes, model.constellation.transfer(extrinsic_of(moved)))
    return vectors[:, :1], (vectors[:, 1:] - vectors[:, :1]) / steps[..., None]


def _linearised(
    model: LeastSquares, points: FloatArray, covariance: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The vectors (B, 1, V), and their slopes (B, D, V)."""
    position = intrinsic_of(points)[:, None]
    size = position.shape[-1]
    axes = np.linalg.cholesky(covariance[:, :size, :size]).swapaxes(1, 2)
    axes = axes * np.minimum(_CUBE_STEPS[1] / abs(axes).max(-1, keepdims=True), 1)
    # Only the first axis moves the mass ratio, and no waveform lies beyond equal masses.
    reaches = np.ones((2, *axes.shape[:2], 1))
    room = np.array([1 - position[:, 0, 0], position[:, 0, 0]]) / axes[:, 0, 0]
    reaches[:, :, 0, 0] = np.clip(room, 0, 1)
    around = np.concatenate([position + reaches[0] * axes, position - reaches[1] * axes], 1)
    transfer = model.constellation.transfer(extrinsic_of(points[:, None]))
    ahead, behind = np.split(model.modes(around), 2, 1)
    along_axes = model.vectors(ahead - behind, transfer) / reaches.sum(0)
    vectors, others = extrinsic_slopes(model, points)
    slopes = np.concatenate([np.linalg.inv(axes) @ along_axes, others], 1)
    # A fit where the waveform fails stays there, and must not stop the others.
    return vectors, np.nan_to_num(slopes, posinf=0, neginf=0)


def _penalised(model: LeastSquares, points: FloatArray, vectors: FloatArray) -> FloatArray:
    misfit = model.misfit(vectors) + CUBE_PRECISION * np.sum((intrinsic_of(points) - 0.5) ** 2, -1)
    return np.where(misfit < _FAILED, misfit, _FAILED)


def _moves(
    points: FloatArray, fisher: FloatArray, pull: FloatArray, dampings: FloatArray
) -> FloatArray:
    """The step (B, S, D) for dampings (B, S). One that would leave the cube ends at its face."""
    size = intrinsic_of(points).shape[-1]
    start = points[:, None]
    precision = prior_precision(size)
    is_in_cube = np.arange(len(precision)) < size
    pull = pull[:, None] + is_in_cube * precision * (0.5 - start)
    diagonal = precision * (1 + dampings[..., None])
    stiffness = _WALL * (np.einsum("bii->bi", fisher)[:, None] + diagonal)
    walls = np.zeros(diagonal.shape)
    to_walls = np.zeros(diagonal.shape)
    for _ in range(3):
        matrix = fisher[:, None] + (diagonal + walls)[..., None] * np.eye(len(precision))
        moves = (_inverse(matrix) @ (pull + walls * to_walls)[..., None])[..., 0]
        inside = np.where(is_in_cube, np.clip(start + moves, 0, 1) - start, moves)
        is_new = (abs(inside - moves) > 1e-9) & (walls == 0)
        walls = np.where(is_new, stiffness, walls)
        to_walls = np.where(is_new, inside, to_walls)
    return np.asarray(inside)


# A long move may end at a singular place. Its misfit is then NaN, and it is not taken.
@np.errstate(all="ignore")
def _trials(
    model: LeastSquares, points: FloatArray, moves: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Points (B, 2 S, D) at the ends of the `bent_moves`, and their misfits."""
    start = points[:, None]
    position = np.clip(intrinsic_of(start + moves), 0, 1)
    bent = bent_moves(model.at_pivot, extrinsic_of(start), extrinsic_of(moves))
    trials = np.concatenate([make_points(position, each) for each in bent], 1)
    modes = np.tile(model.modes(position), (1, len(bent), 1, 1))
    vectors = model.vectors(modes, model.constellation.transfer(extrinsic_of(trials)))
    return trials, _penalised(model, trials, vectors)


def bent_moves(at_pivot: Constellation, start: Extrinsic, moves: Extrinsic) -> list[Extrinsic]:
    """Where moves end if the pivot's log amplitude, or that and its ratio, change in proportion."""
    pivot = Pivot(at_pivot, start)
    near = Extrinsic._make(a + _SMALL_STEP * b for a, b in zip(start, moves, strict=True))
    seen = pivot.view(near).seen(near)
    amplitude = np.exp(np.log(seen.amplitude) / _SMALL_STEP)
    end = within_ranges(Extrinsic._make(map(np.add, start, moves)))
    view = pivot.view(end)
    ends = [end, view.with_ratio(end, seen.ratio / _SMALL_STEP)]
    return [view.with_amplitude(each, amplitude) for each in ends]


def _inverse(matrices: FloatArray) -> FloatArray:
    """That of positive definite matrices whose scales differ by many decades."""
    scales = np.sqrt(np.einsum("...ii->...i", matrices))
    outer = scales[..., None] * scales[..., None, :]
    inverse = np.linalg.inv(matrices / outer + 1e-13 * np.eye(scales.shape[-1])) / outer
    return np.asarray(inverse + inverse.swapaxes(-1, -2)) / 2
