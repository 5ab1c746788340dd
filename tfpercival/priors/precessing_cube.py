"""The unit cube of a precessing binary's masses, spins and inclination.

Its first four coordinates are those of the binary's aligned part, which the waveform's phase
measures. The other five are uniform under the usual prior, and stay nearly so for a faint signal.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.priors.binary import SPINS
from tfpercival.priors.cube import MARGIN, UnitCube
from tfpercival.priors.masses import MASS_NAMES
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import (
    BODIES,
    PRECESSING_PARAMETERS,
    PRECESSING_SPINS,
    aligned_part,
    with_spin_components,
)

ALIGNED_PARAMETERS = ("chirp_mass", "mass_ratio", *SPINS)
_TURN = 2 * np.pi
# This keeps logarithms and quotients finite for a spin of zero, or one exactly along the axis.
_TINY = 1e-12


class PrecessingCube:
    """An invertible map from `PRECESSING_PARAMETERS` to the unit cube, like a `UnitCube`.

    After the `aligned` cube's coordinates come, in order:

        theta_jn    (1 - cos theta_jn) / 2
        a_1, a_2    ln(a / least) / ln(most / least), within the sizes that its aligned part allows
        phi_12      phi_12 / 2 pi
        phi_jl      phi_jl / 2 pi, turned by a half where theta_jn > pi / 2

    A binary and its mirror image in the orbit's plane differ in theta_jn alone, thanks to that
    turn. Detectors can hardly tell the two apart.

    Args:
        prior: On the masses and spins. The inclination is isotropic.
        parameters: `PRECESSING_PARAMETERS`, in any order.
    """

    size = len(PRECESSING_PARAMETERS)

    def __init__(self, prior: Prior, parameters: Sequence[str] = PRECESSING_PARAMETERS) -> None:
        self.prior = prior
        self.parameters = tuple(parameters)
        self.aligned = UnitCube(aligned_part(prior), ALIGNED_PARAMETERS, binary=True, smooth=True)
        self.names = (*self.aligned.names, "theta_jn", "a_1", "a_2", "phi_12", "phi_jl")
        self.periodic = tuple(self.names.index(name) for name in ("phi_12", "phi_jl"))

    def to_parameters(self, x: Tensor) -> Tensor:
        """`parameters` (..., 9) at the points `x` (..., 9)."""
        x = tf.clip_by_value(tf.cast(x, tf.float64), MARGIN, 1 - MARGIN)
        own = dict(zip(self.names, tf.unstack(x, self.size, -1), strict=True))
        values = self.aligned.decode(x[..., : self.aligned.size])
        for body in BODIES:
            chi = values[f"chi_{body}"]
            least, log_range = self._sizes(body, chi)
            size = least * tf.exp(own[f"a_{body}"] * log_range)
            values[f"a_{body}"] = size
            values[f"tilt_{body}"] = tf.acos(tf.clip_by_value(chi / size, -1, 1))
        values["theta_jn"] = tf.acos(1 - 2 * own["theta_jn"])
        values["phi_12"] = _TURN * own["phi_12"]
        values["phi_jl"] = _TURN * _turned(own["phi_jl"], own["theta_jn"])
        return tf.stack([values[name] for name in self.parameters], -1)

    def from_parameters(self, theta: Tensor) -> tuple[Tensor, Tensor]:
        """The points (..., 9) of `parameters`, and ln |dx / d parameters| (...).

        A point outside the cube gets the centre, where a network is finite, and -inf.
        """
        values = dict(zip(self.parameters, tf.unstack(theta, self.size, -1), strict=True))
        inclination = (1 - tf.cos(values["theta_jn"])) / 2
        columns = [inclination]
        log_jacobian = tf.math.log(tf.sin(values["theta_jn"]) / (2 * _TURN**2))
        for body in BODIES:
            size = values[f"a_{body}"]
            tilt = values[f"tilt_{body}"]
            values[f"chi_{body}"] = size * tf.cos(tilt)
            least, log_range = self._sizes(body, values[f"chi_{body}"])
            columns.append(tf.math.log(tf.maximum(size, least) / least) / log_range)
            log_jacobian += tf.math.log(tf.sin(tilt) / log_range)
        columns.append(values["phi_12"] / _TURN)
        columns.append(_turned(values["phi_jl"] / _TURN, inclination))
        aligned = tf.stack([values[name] for name in ALIGNED_PARAMETERS], -1)
        leading, aligned_jacobian = self.aligned.from_parameters(aligned)
        x = tf.concat([leading, tf.clip_by_value(tf.stack(columns, -1), 0, 1)], -1)
        inside = self._has_allowed_angles(values)
        log_jacobian = tf.where(inside, log_jacobian + aligned_jacobian, -np.inf)
        return tf.where(inside[..., None], x, 0.5), log_jacobian

    def locate(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`from_parameters` for NumPy rows (n, 9)."""
        x, log_jacobian = self.from_parameters(tf.constant(theta))
        return x.numpy(), log_jacobian.numpy()

    def values(self, x: FloatArray) -> dict[str, FloatArray]:
        """Every parameter, derived ones too, at the points `x` (n, 9)."""
        columns = self.to_parameters(x).numpy().T
        return with_spin_components(dict(zip(self.parameters, columns, strict=True)))

    def log_prior(self, values: Mapping[str, FloatArray]) -> Tensor:
        """The prior's log density (n,) in the cube, at the values that `values` gives.

        The masses' density is that of the aligned cube, less its spins'.
        """
        aligned = {name: values[name] for name in (*MASS_NAMES, *SPINS)}
        total = self.aligned.log_prior(aligned)
        for body in BODIES:
            chi = values[f"chi_{body}"]
            tilt = values[f"tilt_{body}"]
            _, log_range = self._sizes(body, tf.constant(chi))
            total += tf.math.log(log_range / np.maximum(np.sin(tilt), _TINY))
            total += self.prior.marginals[f"a_{body}"].log_prob(values[f"a_{body}"])
            total += self.prior.marginals[f"tilt_{body}"].log_prob(tilt)
            total -= self.aligned.prior.marginals[f"chi_{body}"].log_prob(chi).clip(np.log(_TINY))
        return total

    def _sizes(self, body: int, chi: Tensor) -> tuple[Tensor, Tensor]:
        """The least size a that a spin with this aligned part can have, and ln(most / least).

        Its own bounds limit a, and so do those of cos(tilt) = chi / a.
        """
        smallest, largest = self.prior.bounds(f"a_{body}")
        highest, lowest = np.cos(self.prior.bounds(f"tilt_{body}"))
        is_up = tf.cast(chi > 0, tf.float64)
        steepest = tf.maximum(is_up * highest - (1 - is_up) * lowest, _TINY)
        flattest = tf.maximum(is_up * lowest - (1 - is_up) * highest, _TINY**2)
        along = tf.maximum(tf.abs(chi), _TINY)
        least = tf.maximum(along / steepest, smallest)
        most = tf.minimum(along / flattest, largest)
        return least, tf.maximum(tf.math.log(most / least), _TINY)

    def _has_allowed_angles(self, values: Mapping[str, Tensor]) -> Tensor:
        """Whether the spins and the inclination lie within their bounds."""
        bounds = {name: self.prior.bounds(name) for name in PRECESSING_SPINS}
        bounds |= {"phi_12": (0, _TURN), "phi_jl": (0, _TURN), "theta_jn": (0, np.pi)}
        within = [(values[k] >= low) & (values[k] <= high) for k, (low, high) in bounds.items()]
        return tf.reduce_all(tf.stack(within), 0)


def _turned(share_of_turn: Tensor, inclination: Tensor) -> Tensor:
    return (share_of_turn + 0.5 * tf.cast(inclination > 0.5, tf.float64)) % 1
