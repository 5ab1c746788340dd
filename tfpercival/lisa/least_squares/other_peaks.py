"""Where a likelihood's other peaks are sought: over the sky, at its images, at other spins.

The distance and the orientation need no climb, since each mode is linear in the complex amplitudes
of its two polarisations.
"""

import itertools

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.lisa.frame import extrinsic_of, intrinsic_of, isotropic, make_points, sky_images
from tfpercival.lisa.least_squares.climbing import (
    Peaks,
    climb,
    loose_coordinates,
    with_smooth_covariance,
)
from tfpercival.lisa.least_squares.pivot import scaled, with_polarisation
from tfpercival.lisa.least_squares.signals import LeastSquares

# Seen face-on, the dominant mode is polarised in a circle, and the others vanish. Seen at the other
# two inclinations, those have two different polarisations.
_FACE_ON = (np.pi, 0.0)
_INCLINED = (2 * np.pi / 3, np.pi / 3)
# Of this many places on the sky, this many climb.
_SKIES = 384
_CLIMBERS = 16
STEPS = 20
# Of this many binaries, those within this factor of a poor fit's chirp mass are tried. In each band
# of the mass ratio, which spans this factor, this many of them climb.
_BINARIES = 12_000
_MASS_REACH = 1.6
_RATIO_BAND = 1.2
_CLIMBERS_IN_BAND = 4
# That fit's time may be off by this many cycles.
_CYCLES_OFF = 1.5
# The binaries are tried in this many pieces, to save memory.
_PIECES = 16
# Peaks are kept within this misfit of the best.
_WORST_KEPT = 60.0
_MOST_PEAKS = 24
# Other solutions are sought from these places in the cube, of the masses' asymmetry and a spin.
_NEARLY_EQUAL = 0.01
_SPIN_PLACES = (0.1, 0.3, 0.5, 0.7, 0.9)
# They are sought at these asymmetries around the best fit's too. Where an odd mode almost vanishes,
# IMRPhenomXHM's jumps about, and a peak may be reached only from within 0.003 of it.
_ASYMMETRY_STEPS = np.linspace(-0.06, 0.06, 48)


def with_best_amplitudes(model: LeastSquares, points: FloatArray) -> FloatArray:
    """Points (B, D) whose dominant mode has the two polarisations that fit best, at their sky."""
    basis = _basis(model, points, [0], _FACE_ON)
    return _oriented(points, np.linalg.pinv(basis.swapaxes(1, 2)) @ model.target)


def with_free_modes(model: LeastSquares, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The same while every other mode has free amplitudes too, and the misfits (B,) of those fits.

    A loud higher mode then cannot pass for a part of the dominant one.
    """
    higher = list(range(1, model.modes.physics.count))
    parts = [_basis(model, points, [0], _FACE_ON), _basis(model, points, higher, _INCLINED)]
    basis = np.concatenate(parts, 1)
    gram = basis @ basis.swapaxes(1, 2)
    overlaps = basis @ model.target
    weights = np.einsum("bij,bj->bi", np.linalg.pinv(gram, hermitian=True), overlaps)
    misfits = model.target @ model.target - np.sum(weights * overlaps, -1)
    return _oriented(points, weights[:, :4]), misfits


def _basis(
    model: LeastSquares, points: FloatArray, modes: list[int], inclinations: tuple[float, float]
) -> FloatArray:
    """Four vectors for each of these modes: itself and i times itself, at each inclination."""
    position = intrinsic_of(points)[:, None]
    zero = np.zeros((len(points), 1))
    start = extrinsic_of(points[:, None])._replace(psi=zero, phase=zero, log_distance=zero)
    views = make_points(position, start._replace(theta_jn=np.repeat(inclinations, 2)[None]))
    transfer = model.constellation.transfer(extrinsic_of(views))
    strain = model.modes(position) * np.array([1, 1j, 1, 1j])[:, None, None]
    only = np.eye(model.modes.physics.count)[modes, :, None]
    return np.concatenate([model.vectors(strain * is_own, transfer) for is_own in only], 1)


def _oriented(points: FloatArray, weights: FloatArray) -> FloatArray:
    """The points whose dominant mode is the sum of its face-on `_basis` with weights (B, 4)."""
    zero = np.zeros(len(points))
    start = extrinsic_of(points)._replace(psi=zero, phase=zero, log_distance=zero)
    left, right = np.ascontiguousarray(weights).view(complex).T
    turned = with_polarisation(start, left / right)
    factor = right / (np.cos(turned.theta_jn / 2) ** 4 * np.exp(2j * turned.psi))
    return make_points(intrinsic_of(points), scaled(turned, factor))


def over_sky(model: LeastSquares, point: FloatArray, random: np.random.Generator) -> FloatArray:
    """The best of many points that fit the dominant mode, each from its own place on the sky."""
    skies = isotropic((_SKIES,), random)._replace(time=extrinsic_of(point).time)
    points = with_best_amplitudes(model, make_points(intrinsic_of(point), skies))
    points, misfits = model.on_best_branch(points)
    return points[np.argsort(misfits)[:_CLIMBERS]]


def over_mass_ratios(
    model: LeastSquares, point: FloatArray, random: np.random.Generator
) -> FloatArray:
    """In each band of the mass ratio, the best of many binaries near this point's mass and time.

    Loud higher modes break the valley of the masses and spins into a row of separate peaks.
    """
    physics = model.modes.physics
    positions = random.random((_BINARIES, physics.cube.size))
    values = physics.values(positions)
    own_mass = physics.values(intrinsic_of(point))["chirp_mass"]
    is_near = abs(np.log(values["chirp_mass"] / own_mass)) < np.log(_MASS_REACH)
    source = extrinsic_of(point)
    cycles = random.uniform(-_CYCLES_OFF, _CYCLES_OFF, is_near.sum())
    times = source.time + cycles / model.modes.pivot.item()
    tried = make_points(positions[is_near], source._replace(time=times))
    fitted = [with_free_modes(model, piece) for piece in np.array_split(tried, _PIECES)]
    points, misfits = map(np.concatenate, zip(*fitted, strict=True))
    bands = np.floor(np.log(values["mass_ratio"][is_near]) / np.log(_RATIO_BAND))
    ranked = np.argsort(misfits)
    best = [ranked[bands[ranked] == band][:_CLIMBERS_IN_BAND] for band in np.unique(bands)]
    starts, _ = model.on_best_branch(points[np.concatenate(best)])
    return starts


def with_images(model: LeastSquares, peaks: Peaks) -> Peaks:
    """Add the peaks above the best one's images, and do so again if one of them is better still."""
    for _ in range(3):
        found = _above_images(model, peaks)
        before = peaks.misfit[0]
        peaks = distinct(peaks.followed_by(found))
        if before - peaks.misfit[0] < 1:
            break
    return peaks


def _above_images(model: LeastSquares, peaks: Peaks) -> Peaks:
    """Those of the first peak."""
    first = peaks.points[0]
    return _above(
        model, make_points(intrinsic_of(first), sky_images(extrinsic_of(first)))[1:], peaks
    )


def _above(model: LeastSquares, starts: FloatArray, like: Peaks) -> Peaks:
    """The peaks above points (B, D) that are like the first of some others."""
    points, _ = model.on_best_branch(starts)
    return climb(model, points, STEPS, np.repeat(like.covariance[:1], len(points), 0))


def with_other_spins(model: LeastSquares, peaks: Peaks) -> Peaks:
    """Add any peaks that lie elsewhere along the valley of the masses and spins.

    The odd modes' sizes are differences of a term in the mass ratio and one in the spins. Where
    they are faint, either term may be the larger, and the waveform is far from smooth.
    """
    best = peaks.points[0]
    loose = loose_coordinates(best)
    if not loose.stop:
        return peaks
    places = [(best[0], _NEARLY_EQUAL), _SPIN_PLACES][loose]
    starts = _along_valley(peaks, np.array(list(itertools.product(*places))))
    if model.modes.physics.count > 1:
        starts = np.r_[starts, _along_valley(peaks, _nearby_asymmetries(model, best)[:, None])]
    found = with_smooth_covariance(model, _above(model, starts, peaks))
    is_new = [not peaks.hold_in_valley(point).any() for point in found.points]
    found = found.take(is_new & (found.misfit < peaks.misfit[0] + _WORST_KEPT))
    if not len(found.points):
        return peaks
    found = distinct(found)
    images = with_smooth_covariance(model, _above_images(model, found))
    return distinct(peaks.followed_by(found).followed_by(images))


def _along_valley(peaks: Peaks, leading: FloatArray) -> FloatArray:
    """Points (B, D) like the best peak, with these first coordinates (B, L) in the cube.

    The other masses and spins follow those as the peak's covariance says.
    """
    best = peaks.points[0]
    position = intrinsic_of(best)
    given = slice(leading.shape[1])
    covariance = peaks.covariance[0, given, : len(position)]
    moves = (leading - position[given]) @ np.linalg.solve(covariance[:, given], covariance)
    return make_points(np.clip(position + moves, 0, 1), extrinsic_of(best))


def _nearby_asymmetries(model: LeastSquares, point: FloatArray) -> FloatArray:
    """The cube's first coordinate at the `_ASYMMETRY_STEPS` around a point's, or above zero."""
    places = np.linspace(0, 1, 101)
    line = np.tile(intrinsic_of(point), (len(places), 1))
    line[:, 0] = places
    asymmetries = model.modes.physics.values(line)["asymmetry"]
    centre = max(np.interp(point[0], places, asymmetries), _ASYMMETRY_STEPS[-1])
    return np.unique(np.interp(centre + _ASYMMETRY_STEPS, asymmetries, places))


def distinct(peaks: Peaks) -> Peaks:
    """Best first, without those that are far worse or are the same as a better one."""
    kept: list[int] = []
    for row in np.argsort(peaks.misfit):
        better = peaks.take(np.array(kept, int))
        is_known = better.hold_on_sky(peaks.points[row]) & better.hold_in_valley(peaks.points[row])
        is_close = peaks.misfit[row] < peaks.misfit.min() + _WORST_KEPT
        if is_close and not is_known.any():
            kept.append(row)
    return peaks.take(np.array(kept[:_MOST_PEAKS]))
