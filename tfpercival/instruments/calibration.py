"""The error of a detector's calibration, as bilby models it (LIGO-T1400682).

The strain that a detector records is the true one times

    C(f) = (1 + a(f)) (2 + i p(f)) / (2 - i p(f)),

where a and p are cubic splines in log frequency. Their values at the nodes are independent normal
deviates, whose means and deviations come from an envelope.
"""

from dataclasses import dataclass

import numpy as np
import scipy.interpolate

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.band import frequency_range
from tfpercival.core.errors import InputError
from tfpercival.data.calibration import Envelope

NODES = 10
# An envelope's splines are continued by at most this factor in frequency beyond its ends.
_MOST_BEYOND = 1.1


@dataclass(frozen=True, eq=False)
class SplineCalibration:
    """The prior on one detector's calibration.

    Attributes:
        correction: Whether its envelope corrected the "data" or the "template".
        nodes: In Hz, shape (NODES,).
        means, deviations: Of a and of p at the nodes, shape (2, NODES).
    """

    detector: str
    correction: str
    nodes: FloatArray
    means: FloatArray
    deviations: FloatArray

    @classmethod
    def from_envelope(
        cls,
        detector: str,
        envelope: Envelope,
        band: tuple[float, float],
        correction: str | None = None,
    ) -> "SplineCalibration":
        """An envelope that corrects the template gives C, and one for the data gives 1 / C.

        Args:
            correction: Which of the two this one does. By default it is what the detector's own
                envelopes do: Virgo's correct the template, and the others' the data.
        """
        correction = correction or ("template" if detector == "V1" else "data")
        first, last = envelope.frequencies[[0, -1]]
        if first > _MOST_BEYOND * band[0] or _MOST_BEYOND * last < band[1]:
            raise InputError(
                f"{envelope.name} covers {frequency_range(first, last)}, but {detector} is used "
                f"from {frequency_range(*band)}."
            )
        sign = 1 if correction == "template" else -1
        median, below, above = np.stack([envelope.magnitudes**sign - 1, sign * envelope.phases], 1)
        nodes = np.geomspace(*band, NODES)
        spline = scipy.interpolate.CubicSpline(
            np.log(envelope.frequencies), [median, abs(above - below) / 2], axis=-1
        )
        means, deviations = spline(np.log(nodes))
        return cls(detector, correction, nodes, means, abs(deviations))

    def draw(self, count: int, random: np.random.Generator) -> FloatArray:
        """Values (n, 2, NODES) of a and p."""
        return self.means + self.deviations * random.normal(size=(count, 2, NODES))

    def factor(self, values: FloatArray, frequencies: FloatArray) -> ComplexArray:
        """C (n, F). Outside the nodes, where the detector has no weight, it is held constant."""
        spline = scipy.interpolate.CubicSpline(np.log(self.nodes), np.eye(NODES), axis=-1)
        curves = values @ spline(np.log(np.clip(frequencies, *self.nodes[[0, -1]])))
        amplitude, phase = curves.transpose(1, 0, 2)
        return np.asarray((1 + amplitude) * (2 + 1j * phase) / (2 - 1j * phase))

    def log_prob(self, values: FloatArray) -> FloatArray:
        """The log prior density (n,). A node with no deviation is fixed, and adds nothing."""
        is_free = self.deviations > 0
        scores = (values - self.means)[:, is_free] / self.deviations[is_free]
        log_heights = -np.log(np.sqrt(2 * np.pi) * self.deviations[is_free])
        return np.asarray(np.sum(log_heights - scores**2 / 2, -1))

    def named(self, values: FloatArray) -> dict[str, FloatArray]:
        """The values (n, 2, NODES), and the nodes' frequencies, under bilby's names."""
        frequencies = np.broadcast_to(self.nodes, (len(values), NODES))
        kinds = {"amplitude": values[:, 0], "phase": values[:, 1], "frequency": frequencies}
        return {
            f"recalib_{self.detector}_{kind}_{node}": columns[:, node]
            for kind, columns in kinds.items()
            for node in range(NODES)
        }


def calibration_factors(
    calibrations: tuple[SplineCalibration | None, ...], values: FloatArray, frequencies: FloatArray
) -> ComplexArray | None:
    """C (n, K, F) for values (n, K, 2, NODES), or `None` if every detector is exact."""
    if not any(calibrations):
        return None
    factors = np.ones((*values.shape[:2], len(frequencies)), complex)
    for detector, calibration in enumerate(calibrations):
        if calibration is not None:
            factors[:, detector] = calibration.factor(values[:, detector], frequencies)
    return factors
