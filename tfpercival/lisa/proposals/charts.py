"""Two sets of coordinates for the extrinsic parameters. In each, some posteriors are simple.

Both have the time, the sky, and the size and phase of the pivot's amplitude. The first adds the
inclination and psi, which suits a source that lies in LISA's plane or has loud higher modes. The
second adds the pivot's ratio, which the dominant mode alone fixes wherever the source lies.
Neither tells the four branches of a source apart, so the likelihood sums over those.

The weaker circular polarisation is z = tan^4(theta_jn / 2) times the stronger. The dominant mode is
linear in it, but isotropic sources crowd around z = 0 with the density |z|^(-3/2), which no mixture
can follow. So the charts use an inclination whose own z' has

    z'^2 = z^2 + R^(3/2) z^(1/2).

The density in z' is bounded. With R as small as the error of z, the likelihood stays simple too.
"""

from typing import NamedTuple

import numpy as np
import scipy.stats
from scipy.special import ndtr, ndtri

from tfpercival.core.arrays import FloatArray
from tfpercival.instruments.tdi import Constellation, Extrinsic
from tfpercival.lisa.frame import QUARTER_TURN
from tfpercival.lisa.least_squares.pivot import Pivot, View

# R is this many times the error of z, and at most this large.
_DEVIATIONS = 2.0
_MOST_RADIUS = 1.0
_NEWTON_STEPS = 8
ORIENTATION, RATIO = CHARTS = (0, 1)
# A chart's coordinates. The last two are cos(theta_jn) and psi, or the two parts of the ratio.
_TIME, _LONGITUDE, _HEIGHT, _SIZE, _ANGLE, _FIRST, _SECOND = range(7)
# Those of each chart whose two ends are one point.
PERIODIC = {ORIENTATION: (_LONGITUDE, _ANGLE, _SECOND), RATIO: (_LONGITUDE, _ANGLE)}
SKY = (_LONGITUDE, _HEIGHT)
# Where the best fit lies in the ratio's chart, but for its sky.
BEST = np.where(np.arange(7) == _ANGLE, 0.0, 0.5)
_TURN = 2 * np.pi
# The time's coordinate is a normal score, in units of this many cycles at the pivot.
_CYCLES = 3.0


class Softening(NamedTuple):
    """In t = tan^2(theta_jn / 2), with the angle taken from the nearer pole, the change is

        t'^4 = (t^4 + strength t) / (1 + strength),

    whose divisor leaves edge-on sources where they are.
    """

    strength: FloatArray

    @classmethod
    def for_error(cls, error: FloatArray) -> "Softening":
        """That for sources whose z has this error at the pole."""
        return cls(np.minimum(_DEVIATIONS * error, _MOST_RADIUS) ** 1.5)

    def applied(self, theta_jn: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The new inclinations, and ln (d cos new / d cos old)."""
        old = _squared_tangent(theta_jn)
        new = ((old**4 + self.strength * old) / (1 + self.strength)) ** 0.25
        slope = (4 * old**3 + self.strength) / (1 + self.strength) / (4 * new**3)
        return _inclination(new, theta_jn), np.log(slope * ((1 + old) / (1 + new)) ** 2)

    def undone(self, theta_jn: FloatArray) -> FloatArray:
        """The inverse of `applied`."""
        target = (1 + self.strength) * _squared_tangent(theta_jn) ** 4
        # Either term alone gives too high a root, from which Newton's steps descend.
        old = np.minimum(target**0.25, target / self.strength)
        for _ in range(_NEWTON_STEPS):
            old = (3 * old**4 + target) / (4 * old**3 + self.strength)
        return _inclination(old, theta_jn)


def _squared_tangent(theta_jn: FloatArray) -> FloatArray:
    from_pole = np.minimum(theta_jn, np.pi - theta_jn)
    return np.asarray(np.maximum(np.tan(from_pole / 2) ** 2, 1e-60))


def _inclination(squared_tangent: FloatArray, same_side: FloatArray) -> FloatArray:
    from_pole = 2 * np.arctan(np.sqrt(squared_tangent))
    return np.where(same_side < np.pi / 2, from_pole, np.pi - from_pole)


class Located(NamedTuple):
    """Sources in one chart's unit cube (n, 7), and ln |d cube / d source| (n,).

    A source's measure is d time d longitude d sin(latitude) d cos(theta_jn) d psi d phase
    d log_distance.
    """

    cube: FloatArray
    log_jacobian: FloatArray


class Charts:
    """Those around an event's `best` fit, which has this SNR."""

    def __init__(self, at_pivot: Constellation, best: Extrinsic, snr: float) -> None:
        self._ratio_error = 1 / max(snr, 1)
        self._pivot = Pivot(at_pivot, best)
        self._best = best
        self._seconds = _CYCLES / self._pivot.frequency

    def locate(self, sources: Extrinsic) -> dict[int, Located]:
        view = self._pivot.view(sources)
        seen = view.seen(sources)
        scores = np.array(
            [(sources.time - self._best.time) / self._seconds, np.log(abs(seen.amplitude))]
        )
        shared = [
            ndtr(scores[0]),
            sources.longitude / _TURN % 1,
            (1 + np.sin(sources.latitude)) / 2,
            ndtr(scores[1]),
            np.angle(seen.amplitude) / _TURN % 1,
        ]
        of_shared = _log_normal(scores) - np.log(self._seconds * _TURN**2)
        orientation = [(1 + np.cos(sources.theta_jn)) / 2, sources.psi / QUARTER_TURN % 1]
        softened, log_slope = self._softening(view, sources).applied(sources.theta_jn)
        tilted = sources._replace(theta_jn=softened)
        complex_ratio = view.seen(tilted).ratio
        ratio = np.array([complex_ratio.real, complex_ratio.imag])
        of_ratio = _log_normal(ratio) + view.log_stretch(tilted) + log_slope
        return {
            ORIENTATION: Located(np.transpose([*shared, *orientation]), of_shared - np.log(np.pi)),
            RATIO: Located(np.transpose([*shared, *ndtr(ratio)]), of_shared + of_ratio),
        }

    def sources(self, chart: int, cube: FloatArray) -> Extrinsic:
        """Those at points (n, 7) of a chart, each on any one of its branches."""
        time, longitude, height, size, angle, first, second = cube.T
        sources = Extrinsic(
            time=self._best.time + self._seconds * ndtri(time),
            longitude=_TURN * longitude,
            latitude=np.arcsin(2 * height - 1),
            theta_jn=np.arccos(2 * first - 1),
            psi=QUARTER_TURN * second,
            phase=0 * time,
            log_distance=0 * time,
        )
        view = self._pivot.view(sources)
        if chart == RATIO:
            sources = view.with_ratio(sources, ndtri(first) + 1j * ndtri(second))
            theta_jn = self._softening(view, sources).undone(sources.theta_jn)
            sources = sources._replace(theta_jn=theta_jn)
        return view.with_amplitude(sources, np.exp(ndtri(size) + 1j * _TURN * angle))

    def cells(self, sources: Extrinsic) -> np.ndarray:
        """Which eighth of the sky each source lies in. Each holds one image of the best fit."""
        quarter = np.rint((sources.longitude - self._best.longitude) / QUARTER_TURN).astype(int) % 4
        return np.asarray(quarter + 4 * (sources.latitude > 0))

    def _softening(self, view: View, sources: Extrinsic) -> Softening:
        return Softening.for_error(self._ratio_error / view.slope_at_pole(sources.theta_jn))


def _log_normal(scores: FloatArray) -> FloatArray:
    return np.asarray(scipy.stats.norm.logpdf(scores).sum(0))
