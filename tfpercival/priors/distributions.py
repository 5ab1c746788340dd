"""The distributions that a prior file may name. Names and arguments are bilby's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.priors.astrophysical import (
    aligned_spin,
    components_chirp_mass,
    components_mass_ratio,
    source_frame_distance,
)
from tfpercival.priors.marginals import Constraint, Marginal, as_marginal

# Arguments that only affect how bilby labels or samples a parameter.
_COSMETIC = {"name", "latex_label", "boundary", "unit", "equal_mass"}
_NORMAL_REACH = 5.2


def _power_law(alpha: float, minimum: float, maximum: float) -> Marginal:
    if minimum < 0 or (minimum == 0 and alpha < 0):
        raise InputError("a power law needs a positive minimum.")
    return Marginal.from_density(
        lambda x: (x / maximum) ** alpha, minimum, maximum, f"PowerLaw {alpha:g}"
    )


def _normal(
    mu: float, sigma: float, minimum: float | None = None, maximum: float | None = None
) -> Marginal:
    if not sigma > 0:
        raise InputError("sigma must be positive.")
    low = mu - _NORMAL_REACH * sigma if minimum is None else minimum
    high = mu + _NORMAL_REACH * sigma if maximum is None else maximum
    return Marginal.from_density(
        lambda x: np.exp(-(((x - mu) / sigma) ** 2) / 2), low, high, "Normal"
    )


def _aligned_spin(a_prior: Any = None, z_prior: Any = None) -> Marginal:
    size, tilt = a_prior or Marginal.uniform(0, 1), z_prior or Marginal.uniform(-1, 1)
    if (
        not all(isinstance(m, Marginal) and m.is_uniform for m in (size, tilt))
        or size.bounds[0]
        or tilt.bounds != (-1, 1)
    ):
        raise InputError(
            "AlignedSpin is supported with a_prior=Uniform(0, largest) and isotropic directions."
        )
    return aligned_spin(size.bounds[1])


_RANGE = ("minimum", "maximum")
# For each name: its builder, and its arguments in bilby's order.
_BUILDERS: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "Uniform": (lambda minimum, maximum: Marginal.uniform(minimum, maximum), _RANGE),
    "Constraint": (lambda minimum, maximum: Constraint(minimum, maximum), _RANGE),
    "DeltaFunction": (lambda peak: peak, ("peak",)),
    "LogUniform": (lambda minimum, maximum: _power_law(-1, minimum, maximum), _RANGE),
    "PowerLaw": (_power_law, ("alpha", *_RANGE)),
    **dict.fromkeys(("Normal", "Gaussian"), (_normal, ("mu", "sigma"))),
    **dict.fromkeys(("TruncatedNormal", "TruncatedGaussian"), (_normal, ("mu", "sigma", *_RANGE))),
    "Sine": (
        lambda minimum=0.0, maximum=np.pi: Marginal.from_density(np.sin, minimum, maximum, "Sine"),
        _RANGE,
    ),
    "Cosine": (
        lambda minimum=-np.pi / 2, maximum=np.pi / 2: Marginal.from_density(
            np.cos, minimum, maximum, "Cosine"
        ),
        _RANGE,
    ),
    "UniformInComponentsChirpMass": (
        lambda minimum, maximum: components_chirp_mass(minimum, maximum),
        _RANGE,
    ),
    "UniformInComponentsMassRatio": (
        lambda minimum, maximum: components_mass_ratio(minimum, maximum),
        _RANGE,
    ),
    "UniformSourceFrame": (
        lambda minimum, maximum: source_frame_distance(minimum, maximum),
        _RANGE,
    ),
    "UniformComovingVolume": (
        lambda minimum, maximum: source_frame_distance(minimum, maximum, False),
        _RANGE,
    ),
    "AlignedSpin": (_aligned_spin, ("a_prior", "z_prior")),
}


def named_distribution(kind: Any, positional: list[Any], keywords: dict[str, Any]) -> Any:
    """The entry of a `Prior` that a call such as `Uniform(0, 1)` stands for."""
    if not isinstance(kind, str) or kind not in _BUILDERS:
        raise InputError(
            f"the distribution {kind!r} is not supported. The choices are {', '.join(_BUILDERS)}."
        )
    build, order = _BUILDERS[kind]
    if (
        keywords.get("unit") == "Gpc"
        or keywords.get("equal_mass")
        or keywords.get("name") in ("redshift", "comoving_distance")
    ):
        raise InputError("only luminosity distances in Mpc and mass ratios up to 1 are supported.")
    # Text among the positional arguments is a name or a label.
    numbers = [value for value in positional if not isinstance(value, str)]
    arguments = dict(zip(order, numbers, strict=False)) | {
        k: v for k, v in keywords.items() if k not in _COSMETIC and v is not None
    }
    if arguments.get("cosmology") == "Planck15":
        del arguments["cosmology"]
    if len(numbers) > len(order) or set(arguments) - set(order):
        raise InputError(f"{kind} takes {', '.join(order)}, and nothing else.")
    for key, value in arguments.items():
        if not key.endswith("_prior") and not isinstance(as_marginal(key, value), float):
            raise InputError(f"{key} must be a number.")
    if set(_RANGE) <= set(arguments):
        as_marginal(kind, [arguments[key] for key in _RANGE])
    try:
        with np.errstate(all="ignore"):
            return build(**arguments)
    except TypeError:
        raise InputError(f"{kind} needs {', '.join(order)}.") from None
