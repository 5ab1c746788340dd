"""The dominant mode in A and E at one frequency, whose two complex amplitudes the data fix.

Many sources give those same four numbers, and they lie on a thin, curved sheet in the space of
extrinsic parameters. Holding the four while the sky moves follows that sheet.
"""

from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.instruments.tdi import Constellation, Extrinsic
from tfpercival.lisa.frame import QUARTER_TURN


class Seen(NamedTuple):
    """The mode's `amplitude` in the best fit's mixture of A and E, and its `ratio` in the other."""

    amplitude: ComplexArray
    ratio: ComplexArray


class _Circular(NamedTuple):
    """A value for each circular polarisation."""

    left: ComplexArray
    right: ComplexArray


class Pivot:
    """Args:
    constellation: The response to the dominant mode at one frequency.
    best: The best fit, which has the amplitude 1 and the ratio 0.
    """

    def __init__(self, constellation: Constellation, best: Extrinsic) -> None:
        self._constellation = constellation
        self.frequency = constellation.frequencies[..., 0, 0]
        patterns = self._in_channels(best)
        wave = _wave(best)
        seen = patterns.left * wave.left + patterns.right * wave.right
        self._mixture = seen.conj() / np.sum(abs(seen) ** 2, 0)

    def view(self, sources: Extrinsic) -> "View":
        """How sources at these times and places on the sky are seen."""
        a, e = self._mixture
        patterns = self._in_channels(sources)
        along = _Circular._make(a * each[0] + e * each[1] for each in patterns)
        across = _Circular._make(a.conj() * each[1] - e.conj() * each[0] for each in patterns)
        return View(along, across)

    def _in_channels(self, sources: Extrinsic) -> _Circular:
        """The response (2, ...) of A and E."""
        each = [self._constellation.polarised(sources, *unit[:, None]) for unit in np.eye(2)]
        return _Circular._make(np.moveaxis(own[..., :2, 0, 0], -1, 0) for own in each)


class View(NamedTuple):
    """The response of the best fit's mixture of A and E, and of the other one."""

    along: _Circular
    across: _Circular

    def seen(self, sources: Extrinsic) -> Seen:
        wave = _wave(sources)
        along = self.along.left * wave.left + self.along.right * wave.right
        across = self.across.left * wave.left + self.across.right * wave.right
        return Seen(along, across / along)

    def with_ratio(self, sources: Extrinsic, ratio: ComplexArray) -> Extrinsic:
        """The sources with the inclination, and the nearest psi, that give this ratio."""
        left = ratio * self.along.right - self.across.right
        right = self.across.left - ratio * self.along.left
        return with_polarisation(sources, left / right)

    def with_amplitude(self, sources: Extrinsic, amplitude: ComplexArray) -> Extrinsic:
        """The sources with the distance, and the nearest phase, that give this amplitude."""
        return scaled(sources, amplitude / self.seen(sources).amplitude)

    def slope_at_pole(self, theta_jn: FloatArray) -> FloatArray:
        """|d ratio / d z| at the nearer pole, with z the weaker polarisation over the stronger."""
        stronger = np.where(theta_jn < np.pi / 2, self.along.right, self.along.left)
        return np.asarray(abs(self._determinant / stronger**2))

    @property
    def _determinant(self) -> ComplexArray:
        return self.across.left * self.along.right - self.across.right * self.along.left

    def log_stretch(self, sources: Extrinsic) -> FloatArray:
        """ln |d(Re ratio, Im ratio) / d(cos theta_jn, psi)|, by way of z = left / right."""
        wave = _wave(sources)
        z = wave.left / wave.right
        slope = self._determinant / (self.along.left * z + self.along.right) ** 2
        return np.asarray(2 * np.log(4 * abs(slope * z) / np.sin(sources.theta_jn)))


def with_polarisation(sources: Extrinsic, z: ComplexArray) -> Extrinsic:
    """The sources whose left over right polarisation, tan^4(theta_jn / 2) exp(-4 i psi), is z."""
    turn = -np.angle(z * np.exp(4j * sources.psi)) / (2 * np.pi) * QUARTER_TURN
    return sources._replace(theta_jn=2 * np.arctan(abs(z) ** 0.25), psi=sources.psi + turn)


def scaled(sources: Extrinsic, factor: ComplexArray) -> Extrinsic:
    """The sources whose dominant mode is this factor times as large."""
    return sources._replace(
        phase=sources.phase - np.angle(factor) / 2,
        log_distance=sources.log_distance - np.log(abs(factor)),
    )


def _wave(sources: Extrinsic) -> _Circular:
    """The dominant mode's polarisations, up to a constant."""
    size = np.exp(-sources.log_distance - 2j * sources.phase)
    turn = np.exp(2j * sources.psi)
    half = sources.theta_jn / 2
    return _Circular(size * np.sin(half) ** 4 / turn, size * np.cos(half) ** 4 * turn)
