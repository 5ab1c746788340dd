"""The likelihood integrated over a prior on the SNR.

For a unit-norm template with overlap o, the likelihood of signal against noise is

    exp(snr * o - snr^2 / 2) = exp(o^2 / 2) * sqrt(2 pi) * N(snr; o, 1).

The prior's density is constant in each of its cells, so the integral is a sum of normal CDFs.
"""

import numpy as np
import scipy.special
import scipy.stats
import tensorflow as tf
from scipy.special import logsumexp

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.priors.cube import interpolate
from tfpercival.priors.marginals import Marginal

_CHUNK = 4096
# The SNR integral is tabulated in steps of this much overlap, to this far beyond the prior's SNRs.
_STEP = 0.02
_REACH = 40.0
_MOST_NODES = 20000


class SnrIntegral:
    """The likelihood integrated over a prior on the SNR, as a function of the overlap."""

    def __init__(self, marginal: Marginal) -> None:
        self._marginal = marginal
        low, high = marginal.bounds
        count = int(min((high - low + 2 * _REACH) / _STEP, _MOST_NODES))
        self._grid = np.linspace(low - _REACH, high + _REACH, count)
        self._table = logsumexp(self._log_cells(self._grid), -1) + np.log(2 * np.pi) / 2

    def _log_cells(self, overlap: FloatArray) -> FloatArray:
        """The log mass that a unit normal at each overlap shares with each cell of the prior."""
        nodes = self._marginal.nodes
        reach = np.diff(nodes) / 2
        offset = abs(overlap[:, None] - (nodes[1:] + nodes[:-1]) / 2)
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
        cells = []
        for part in np.array_split(overlap, 1 + len(overlap) // _CHUNK):
            log_masses = self._log_cells(part)
            cells.append(np.argmax(log_masses + random.gumbel(size=log_masses.shape), -1))
        cell = np.concatenate(cells)
        low, high = self._marginal.nodes[cell], self._marginal.nodes[cell + 1]
        offset = scipy.stats.truncnorm.rvs(low - overlap, high - overlap, random_state=random)
        return np.clip(overlap + offset, low, high)
