"""The exact likelihood in the reduced basis, on the unit cube.

For a unit-norm template with overlap o, the likelihood of signal against noise is
exp(snr * o - snr^2 / 2). The SNR is integrated out unless it is a coordinate.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.special
import scipy.stats
import tensorflow as tf

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.priors.binary import complete, waveform_rows
from tfpercival.priors.cube import MARGIN, UnitCube, interpolate
from tfpercival.priors.marginals import Marginal
from tfpercival.priors.prior import Prior
from tfpercival.waveforms.roman.reduced import Roman

_CHUNK = 4096
# The SNR integral is tabulated in steps of this much overlap, to this far beyond the prior's SNRs.
_STEP = 0.02
_REACH = 40.0


class SnrIntegral:
    """The likelihood integrated over a prior on the SNR, as a function of the overlap."""

    def __init__(self, marginal: Marginal) -> None:
        self._marginal = marginal
        low, high = marginal.bounds
        self._grid = np.linspace(
            low - _REACH, high + _REACH, int(min((high - low + 2 * _REACH) / _STEP, 2e4))
        )
        self._table = (
            scipy.special.logsumexp(self._log_cells(self._grid), -1) + np.log(2 * np.pi) / 2
        )

    def _log_cells(self, overlap: FloatArray) -> FloatArray:
        """The log mass that a unit normal at each overlap shares with each cell of the prior."""
        nodes = self._marginal.nodes
        reach, offset = np.diff(nodes) / 2, abs(overlap[:, None] - (nodes[1:] + nodes[:-1]) / 2)
        near, far = (scipy.special.log_ndtr(side * reach - offset) for side in (1, -1))
        with np.errstate(divide="ignore"):
            return near + np.log(-np.expm1(far - near)) + self._marginal.log_densities

    def __call__(self, overlap: Tensor) -> Tensor:
        within = tf.clip_by_value(overlap, self._grid[0], self._grid[-1])
        # Far from the prior's range, the integral is ruled by the nearer bound.
        beyond = (overlap - within) * tf.clip_by_value(overlap, *self._marginal.bounds)
        return within**2 / 2 + interpolate(within, self._grid, self._table) + beyond

    def draw(self, overlap: FloatArray, random: np.random.Generator) -> FloatArray:
        """One SNR for each overlap, from its conditional posterior."""
        overlap = np.clip(overlap, self._grid[0], self._grid[-1])
        parts = (
            self._log_cells(part) for part in np.array_split(overlap, 1 + len(overlap) // _CHUNK)
        )
        cell = np.concatenate([np.argmax(p + random.gumbel(size=p.shape), -1) for p in parts])
        low, high = self._marginal.nodes[cell], self._marginal.nodes[cell + 1]
        return np.clip(
            overlap + scipy.stats.truncnorm.rvs(low - overlap, high - overlap, random_state=random),
            low,
            high,
        )


class Likelihood:
    """The likelihood and the prior of any data, as functions of the cube.

    Args:
        roman: Gives the templates.
        prior: With an SNR, and within ROMAN's domain.
        parameters: The names that the leading coordinates fix.
    """

    def __init__(self, roman: Roman, prior: Prior, parameters: Sequence[str]) -> None:
        self.roman, self.prior = roman, prior
        integrated = "snr" in prior.parameters and "snr" not in parameters
        self._integral = SnrIntegral(prior.marginals["snr"]) if integrated else None
        kept = {k: v for k, v in prior.to_json().items() if k != "snr" or not integrated}
        self.space = UnitCube(Prior(**kept), parameters, binary=True, smooth=True)
        specs = [
            tf.TensorSpec([None, self.space.size], tf.float64),
            tf.TensorSpec([roman.size], tf.float64),
        ]
        self._terms = tf.function(self.terms, input_signature=specs, autograph=False)
        self._templates = tf.function(
            lambda x: self.templates(x)[0], input_signature=specs[:1], autograph=False
        )

    def templates(self, x: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """Coefficients (n, d) at `x` (n, N), and the parameters there."""
        values = complete(
            self.space.prior.with_fixed(self.space.decode(tf.clip_by_value(x, MARGIN, 1 - MARGIN)))
        )
        templates = self.roman.call(waveform_rows(values, tf.stack))
        # ROMAN gives NaN only where the prior is zero.
        return tf.where(tf.math.is_nan(templates), 0.0, templates), values

    def template_array(self, x: FloatArray) -> FloatArray:
        """Coefficients (n, d) at `x` (n, N), in NumPy."""
        return np.asarray(self._templates(x), float)

    def log_ratio(self, overlap: Tensor, values: Mapping[str, Tensor]) -> Tensor:
        """The log likelihood of signal against noise."""
        if self._integral is not None:
            return self._integral(overlap)
        return values["snr"] * overlap - values["snr"] ** 2 / 2

    def terms(self, x: Tensor, data: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The log likelihood, the log prior (-inf outside the cube) and the overlap at `x`."""
        templates, values = self.templates(x)
        overlap = tf.linalg.matvec(tf.cast(templates, tf.float64), data)
        inside = tf.reduce_all((x >= 0) & (x <= 1), -1)
        return (
            self.log_ratio(overlap, values),
            tf.where(inside, self.space.log_prior(values), -np.inf),
            overlap,
        )

    def evaluate(self, x: FloatArray, data: FloatArray) -> FloatArray:
        """`terms` in NumPy, shape (3, n)."""
        return np.concatenate(
            [np.array(self._terms(x[i : i + _CHUNK], data)) for i in range(0, len(x), _CHUNK)], 1
        )

    def samples(
        self, x: FloatArray, overlap: FloatArray, random: np.random.Generator
    ) -> dict[str, FloatArray]:
        """Every parameter that varies at `x`, derived ones too, with the SNR drawn if need be."""
        values = self.space.values(x)
        if self._integral is not None:
            values["snr"] = self._integral.draw(overlap, random)
        derived = (
            "chirp_mass",
            "symmetric_mass_ratio",
            "mass_ratio",
            "mass_1",
            "mass_2",
            "total_mass",
            "chi_1",
            "chi_2",
            "chi_eff",
            "snr",
        )
        return {
            name: values[name]
            for name in dict.fromkeys((*self.space.parameters, *self.prior.parameters, *derived))
        }
