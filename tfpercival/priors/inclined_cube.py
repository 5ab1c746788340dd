"""The cube of an aligned binary, with its inclination as one more coordinate."""

from collections.abc import Mapping

import numpy as np

from tfpercival.core.arrays import FloatArray, Tensor
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.spins import as_precessing


class InclinedCube:
    """The last coordinate is (1 - cos theta_jn) / 2, which is uniform under the prior."""

    periodic: tuple[int, ...] = ()

    def __init__(self, aligned: UnitCube) -> None:
        self.aligned = aligned
        self.parameters = aligned.parameters
        self.size = aligned.size + 1

    def to_parameters(self, x: Tensor) -> Tensor:
        return self.aligned.to_parameters(x)

    def locate(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.aligned.locate(theta)

    def values(self, x: FloatArray) -> dict[str, FloatArray]:
        """Every parameter at the points `x` (n, size), with the spins as sizes and tilts too."""
        return as_precessing(self.aligned.values(x[:, :-1])) | {
            "theta_jn": np.arccos(1 - 2 * x[:, -1])
        }

    def log_prior(self, values: Mapping[str, FloatArray]) -> Tensor:
        return self.aligned.log_prior(values)
