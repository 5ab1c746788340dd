"""The few posterior waveforms that guide the pool of sky positions, times and polarisations.

With precession no one waveform can: face-on and edge-on sources, for example, put the same data at
different places on the sky. So the pool follows a mixture of several waveforms' posteriors.
"""

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.instruments.responses import Arrivals, DetectorNetwork, Geometry
from tfpercival.problems.ground.distance import DistanceIntegral
from tfpercival.problems.ground.exact.alignment import FAINT_POLARISATION
from tfpercival.problems.ground.exact.heterodyne import (
    Heterodyne,
    Templates,
    overlaps_in,
    pattern_pairs,
)
from tfpercival.problems.ground.extrinsic import POOL_BETA, GuideFit, pick

# Pieces of this many samples stay in the cache.
_PIECE = 4096


class MixtureGuide:
    """A `Guide` made of G templates, each with its orders summed at its best phase.

    The overall phase of that sum stands in for the orbit's, since it has a closed integral. No one
    order would serve: that of a heavy, unequal binary may fit another's merger, at a wrong time.
    """

    def __init__(
        self,
        heterodyne: Heterodyne,
        templates: Templates,
        instrument: DetectorNetwork,
        integral: DistanceIntegral,
    ) -> None:
        self._instrument = instrument
        self._integral = integral
        self._tops: FloatArray | None = None
        phasors = np.exp(1j * np.outer(templates.phase, heterodyne.orders)).astype(np.complex64)
        turned = templates.coefficients * phasors[:, None, :, None, None]
        products = heterodyne.products(turned)
        self._products = products.sum(0) + products[1:].sum(0).conj().swapaxes(-1, -2)
        # Each template's overlap has the axes (K, T, 2, G).
        self._series = heterodyne.series(turned).sum(3)

    def squared_snrs(self) -> FloatArray:
        """The most that any template has, less its own top, so that each one's best times count."""
        grams = self._products.transpose(1, 0, 2, 3)
        each = np.array(list(map(_best_squared_snr, self._series.transpose(0, 3, 2, 1), grams)))
        tops = each.max(-1, keepdims=True)
        return np.asarray((each - tops).max(1) + tops.mean(1))

    def fit(self, geometry: Geometry) -> GuideFit:
        arrivals = self._instrument.patterns(geometry)
        pieces = [slice(start, start + _PIECE) for start in range(0, len(geometry.time), _PIECE)]
        parts = [self._fit(pick(arrivals, piece)) for piece in pieces]
        each, snrs = np.concatenate(parts, 1)
        if self._tops is None:
            # Dividing by its top among the first samples gives each template a like share.
            self._tops = each.max(0)
        terms = np.exp(np.maximum(POOL_BETA * (each - self._tops), -80))
        return GuideFit(arrivals, np.log(terms.sum(-1), dtype=float) / POOL_BETA, snrs.max(-1))

    def _fit(self, arrivals: Arrivals) -> FloatArray:
        """Each template's log likelihood and SNR, shape (2, m, G)."""
        overlap = overlaps_in(self._series, arrivals)
        norm = (
            pattern_pairs(arrivals.factors).T @ self._products.reshape(len(self._products), -1).T
        ).real
        norm = np.maximum(norm, 1e-20)
        return np.array([self._integral(overlap, norm), abs(overlap) / np.sqrt(norm)], np.float32)


def _best_squared_snr(overlaps: ComplexArray, gram: ComplexArray) -> FloatArray:
    """That (n, T) of the best mixture of two polarisations.

    Args:
        overlaps: Of the data with each, shape (n, 2, T).
        gram: Their inner products, shape (n, 2, 2).
    """
    floor = FAINT_POLARISATION * (gram[:, 0, 0] + gram[:, 1, 1]).real[:, None] + 1e-30
    first = gram[:, 0, :1].real + floor
    shared = gram[:, 1, :1] / first
    second = gram[:, 1, 1:].real + floor - abs(shared) ** 2 * first
    rest = overlaps[:, 1] - shared.conj() * overlaps[:, 0]
    return np.asarray(abs(overlaps[:, 0]) ** 2 / first + abs(rest) ** 2 / second)
