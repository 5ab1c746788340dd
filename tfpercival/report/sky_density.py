"""A smooth density on the sky, and the distance in each direction, from posterior samples.

Each sample carries a Gaussian kernel that has the shape of its nearest neighbours. So the kernels
are thin along a timing ring, and wide where samples are sparse.
"""

from typing import NamedTuple

import numpy as np
import scipy.spatial
from scipy.special import logsumexp

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.instruments.detectors import local_axes

_NEIGHBOURS = 48
_FEWEST_PLACES = 8
# The kernels are this many times as wide as their neighbourhoods. Each factor is tried on this
# many samples, which are left out of the density for that.
_WIDTH_FACTORS = np.geomspace(0.5, 2.0, 7)
_TRIALS = 1000
# This many directions meet all the kernels at once.
_BLOCK = 256


class SkyValues(NamedTuple):
    """The probability in a steradian, and the distance's mean and deviation, in n directions."""

    density: FloatArray
    mean: FloatArray
    deviation: FloatArray


class SkyDensity:
    """Made from n samples of equal weight, with angles in radians.

    Args:
        finest: No kernel is narrower than this angle.
    """

    def __init__(
        self, longitude: FloatArray, latitude: FloatArray, distance: FloatArray, finest: float
    ) -> None:
        # Resampling repeats some draws. They share one kernel, or they would pass for a cluster.
        places, place_of, counts = np.unique(
            np.c_[longitude, latitude], axis=0, return_inverse=True, return_counts=True
        )
        if len(places) < _FEWEST_PLACES:
            raise InputError(
                f"The samples lie at only {len(places)} places on the sky, which make no map."
            )
        axes = local_axes(*places.T)
        self._centres = axes.up.T
        self._shares = counts / counts.sum()
        count = min(_NEIGHBOURS, len(places))
        _, neighbours = scipy.spatial.KDTree(self._centres).query(self._centres, count)
        tangents = np.stack([axes.east.T, axes.north.T], -1)
        offsets = self._centres[neighbours] @ tangents
        offsets -= offsets.mean(1, keepdims=True)
        shapes = offsets.transpose(0, 2, 1) @ offsets / (count - 1)
        variances, rotations = np.linalg.eigh(shapes)
        self._principal = tangents @ rotations
        self._finest = finest
        self._widths = self._best_widths(np.sqrt(abs(variances)))
        sums = [np.bincount(place_of.ravel(), distance**power) for power in (1, 2)]
        self._moments = np.transpose(sums)[neighbours].sum(1) / counts[neighbours].sum(1)[:, None]

    def sample(self, count: int, random: np.random.Generator) -> FloatArray:
        """Unit vectors (count, 3) that follow the density, to within the sphere's curvature."""
        kernels = random.choice(len(self._shares), count, p=self._shares)
        steps = self._widths[kernels] * random.normal(size=(count, 2))
        points = self._centres[kernels] + np.einsum("nij,nj->ni", self._principal[kernels], steps)
        return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))

    def at(self, directions: FloatArray) -> SkyValues:
        """The values at unit vectors (n, 3)."""
        blocks = np.split(directions, np.arange(_BLOCK, len(directions), _BLOCK))
        return SkyValues._make(np.concatenate([self._at_block(block) for block in blocks], 1))

    def _at_block(self, directions: FloatArray) -> SkyValues:
        log_terms = self._log_terms(directions, self._widths)
        largest = log_terms.max(1)
        # The floor spares exp its slow path for numbers that underflow.
        terms = np.exp(np.maximum(log_terms - largest[:, None], -50))
        total = terms.sum(1)
        mean, square = (terms @ self._moments).T / total
        return SkyValues(np.exp(largest) * total, mean, np.sqrt(abs(square - mean**2)))

    def _log_terms(self, directions: FloatArray, widths: FloatArray) -> FloatArray:
        """Each kernel's part (n, kernels) of the density, from the offsets in its tangent plane."""
        narrow = directions @ (self._principal[..., 0] / widths[:, :1]).T
        wide = directions @ (self._principal[..., 1] / widths[:, 1:]).T
        log_heights = np.log(self._shares / (2 * np.pi * widths.prod(1)))
        is_facing = directions @ self._centres.T > 0
        return np.where(is_facing, log_heights - (narrow**2 + wide**2) / 2, -1e300)

    def _best_widths(self, spreads: FloatArray) -> FloatArray:
        """The widths (kernels, 2) under which the other kernels best predict each sample."""
        tried = np.unique(np.linspace(0, len(spreads) - 1, _TRIALS).astype(int))

        def score(widths: FloatArray) -> float:
            log_terms = self._log_terms(self._centres[tried], widths)
            log_terms[np.arange(len(tried)), tried] = -np.inf
            return float(self._shares[tried] @ logsumexp(log_terms, 1))

        return max(
            (np.hypot(factor * spreads, self._finest) for factor in _WIDTH_FACTORS), key=score
        )
