"""A change of the inclination that spreads out the sources which are seen nearly face-on.

The weaker circular polarisation is z = tan^4(theta_jn / 2) times the stronger. The dominant mode is
linear in it, but isotropic sources crowd around z = 0 with the density |z|^(-3/2), which no mixture
can follow. So the charts use an inclination whose own z' has

    z'^2 = z^2 + R^(3/2) z^(1/2).

The density in z' is bounded. With R as small as the error of z, the likelihood stays simple too.
"""

from typing import NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray

# R is this many times the error of z, and at most this large.
_DEVIATIONS = 2.0
_MOST_RADIUS = 1.0
_NEWTON_STEPS = 8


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
