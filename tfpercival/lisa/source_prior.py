"""The prior on all eleven parameters of one event, and the columns of its samples."""

from typing import Any

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.instruments.tdi import Extrinsic
from tfpercival.lisa.data.conditioning import Conditioned
from tfpercival.lisa.frame import extrinsic_of, intrinsic_of, within_ranges
from tfpercival.lisa.settings import check_space_prior
from tfpercival.priors.binary import covers, shape_parameters
from tfpercival.priors.cube import UnitCube
from tfpercival.priors.extrinsic import intrinsic_prior
from tfpercival.priors.prior import Prior

_COLUMNS = (
    "chirp_mass", "mass_ratio", "chi_1", "chi_2", "luminosity_distance", "theta_jn",
    "ecliptic_longitude", "ecliptic_latitude", "psi", "phase", "coalescence_time",
    "symmetric_mass_ratio", "mass_1", "mass_2", "total_mass", "chi_eff",
)  # fmt: skip
# The volume of the sky, the inclination's cosine, psi and the phase.
_ANGLES = 4 * np.pi * 2 * np.pi * 2 * np.pi


class SourcePrior:
    """The model's or the user's prior, with isotropic angles and a uniform time.

    Args:
        cube: That of the model's masses and spins.
    """

    def __init__(self, prior: Prior, cube: UnitCube, data: Conditioned) -> None:
        self._prior = prior
        self._cube = cube
        self._own_cube = UnitCube(intrinsic_prior(prior), cube.parameters, binary=True, smooth=True)
        self._frame = data.frame
        self._window = data.window

    def log_prob(self, points: FloatArray) -> FloatArray:
        """The log density (n,), in the charts' measure, of points in the waveform's own terms."""
        return self._of_position(intrinsic_of(points)) + self._of_extrinsic(points)

    def of_distance(self, sources: Extrinsic) -> FloatArray:
        """The log density (n,) of the log distance."""
        distance = self._prior.marginals["luminosity_distance"]
        return np.asarray(distance.log_prob(np.exp(sources.log_distance)) + sources.log_distance)

    def _of_position(self, x: FloatArray) -> FloatArray:
        """The log density (n,) at places (n, N) in the model's cube."""
        values = self._cube.values(x)
        log_density = self._own_cube.log_prior(values)
        log_density += self._own_cube.log_jacobian(values, self._cube.parameters)
        log_density -= self._cube.log_jacobian(values, self._cube.parameters)
        return np.nan_to_num(log_density.numpy(), nan=-np.inf, neginf=-np.inf)

    def _of_extrinsic(self, points: FloatArray) -> FloatArray:
        """The log density (n,) of the other seven."""
        sources = self._frame.to_ecliptic(extrinsic_of(points))
        log_density = self.of_distance(sources)
        is_in_time = abs(sources.time - self._frame.time) <= self._window
        return np.where(is_in_time, log_density - np.log(_ANGLES * 2 * self._window), -np.inf)

    def columns(
        self,
        points: FloatArray,
        log_likelihood: FloatArray,
        snr: FloatArray,
    ) -> dict[str, FloatArray]:
        """A result's samples, from points (n, D) with the waveform's own origins."""
        sources = self._frame.to_ecliptic(within_ranges(extrinsic_of(points)))
        values = self._cube.values(intrinsic_of(points))
        values |= sources._replace(phase=sources.phase % (2 * np.pi)).parameters()
        stated = np.stack([values[name] for name in self._prior.parameters], -1)
        of_angles = np.cos(sources.latitude) * np.sin(sources.theta_jn) / _ANGLES
        log_prior = self._prior.log_prob(stated) + np.log(of_angles / (2 * self._window))
        columns = {name: np.asarray(values[name], float) for name in _COLUMNS}
        return columns | {"snr": snr, "log_likelihood": log_likelihood, "log_prior": log_prior}

    def provenance(self) -> dict[str, Any]:
        time = self._frame.time
        others = {
            "theta_jn": ("Sine", 0, np.pi),
            "ecliptic_longitude": ("Uniform", 0, 2 * np.pi),
            "ecliptic_latitude": ("Cosine", -np.pi / 2, np.pi / 2),
            "psi": ("Uniform", 0, np.pi),
            "phase": ("Uniform", 0, 2 * np.pi),
            "coalescence_time": ("Uniform", time - self._window, time + self._window),
        }
        fields = ("kind", "minimum", "maximum")
        extrinsic = {name: dict(zip(fields, each, strict=True)) for name, each in others.items()}
        return {"prior": self._prior.to_json(), "extrinsic_prior": extrinsic}


def checked_population(population: Any, own: Prior) -> Prior:
    """A user's population, if it lies within a model's `own` prior."""
    if not isinstance(population, Prior) or "luminosity_distance" not in population:
        raise InputError("population must be a Prior on the masses, spins and luminosity_distance.")
    check_space_prior(population)
    if population is not own and not covers(own, population):
        raise InputError(f"The population {population} reaches outside the model's {own}.")
    return population


def checked_prior(prior: Any, own: Prior, name: str) -> Prior:
    """A user's prior, if the model of this name and prior can serve it."""
    if not isinstance(prior, Prior) or "luminosity_distance" not in prior:
        raise InputError("prior must be a Prior on the masses, spins and luminosity_distance.")
    check_space_prior(prior)
    if not covers(own, prior) or len(shape_parameters(prior)) != len(shape_parameters(own)):
        raise InputError(
            f"This prior must let the same masses and spins vary as that of {name}, and within its "
            f"ranges: {own}. Change it, or fit a model with it."
        )
    return prior
