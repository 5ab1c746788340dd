"""The columns of an event's refined samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.protocols import Parameters
from tfpercival.priors.distributions import redshift
from tfpercival.priors.extrinsic import extrinsic_log_prior
from tfpercival.priors.host import fixed_sky
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import PRECESSING_PARAMETERS
from tfpercival.priors.tides import TIDES, has_tides

_MASSES = ("chirp_mass", "mass_1", "mass_2", "total_mass")
_DERIVED = (
    "symmetric_mass_ratio", "mass_1", "mass_2", "total_mass", "chi_eff", "snr", "redshift",
    *(f"{name}_source" for name in _MASSES),
)  # fmt: skip
ALIGNED_COLUMNS = (
    "chirp_mass", "mass_ratio", "chi_1", "chi_2", "luminosity_distance", "ra", "dec", "theta_jn",
    "psi", "phase", "geocent_time", *_DERIVED,
)  # fmt: skip
PRECESSING_COLUMNS = (
    *PRECESSING_PARAMETERS, "luminosity_distance", "ra", "dec", "psi", "phase", "geocent_time",
    "chi_1", "chi_2", "chi_p", *_DERIVED,
)  # fmt: skip


def source_frame_masses(values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{name}_source": values[name] / (1 + values["redshift"]) for name in _MASSES}


def finished_samples(
    samples: Parameters, prior: Prior, names: tuple[str, ...]
) -> dict[str, FloatArray]:
    """The columns `names`, any tides, and both log densities, from all else that a sample has."""
    sky = fixed_sky(prior)
    full = {**samples, "redshift": redshift(samples["luminosity_distance"])}
    if sky is not None:
        full |= {name: np.full_like(full[name], value) for name, value in sky._asdict().items()}
    if has_tides(prior):
        place = names.index("luminosity_distance")
        names = (*names[:place], *TIDES, *names[place:], "lambda_tilde")
    full |= source_frame_masses(full)
    full["log_prior"] = prior.log_prob(np.stack([full[name] for name in prior.parameters], -1))
    full["log_prior"] += extrinsic_log_prior(full["dec"], full["theta_jn"], sky)
    return {name: np.asarray(full[name], float) for name in (*names, "log_likelihood", "log_prior")}
