"""The distributions that a prior file may name. Names and arguments are bilby's."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.priors import astrophysical as astro
from tfpercival.priors.marginals import Constraint, Marginal, as_marginal

# Arguments that only affect how bilby labels or samples a parameter.
_COSMETIC = {"name", "latex_label", "boundary", "unit", "equal_mass"}
_RANGE = {"minimum": "low", "maximum": "high"}
_NORMAL_REACH = 5.2  # In sigma. The share `marginals.TAIL` of a normal distribution lies beyond.


def _power_law(alpha: float, low: float, high: float) -> Marginal:
    if low < 0 or (low == 0 and alpha < 0):
        raise InputError("a power law needs a positive minimum.")
    return Marginal.from_density(lambda x: (x / high) ** alpha, low, high, f"PowerLaw {alpha:g}")


def _normal(
    mu: float, sigma: float, low: float | None = None, high: float | None = None
) -> Marginal:
    if not sigma > 0:
        raise InputError("sigma must be positive.")
    low = mu - _NORMAL_REACH * sigma if low is None else low
    high = mu + _NORMAL_REACH * sigma if high is None else high
    return Marginal.from_density(
        lambda x: np.exp(-(((x - mu) / sigma) ** 2) / 2), low, high, "Normal"
    )


def _aligned_spin(a_prior: Any = None, z_prior: Any = None) -> Marginal:
    size = a_prior or Marginal.uniform(0, 1)
    cos_tilt = z_prior or Marginal.uniform(-1, 1)
    if all(isinstance(part, Marginal) and part.is_uniform for part in (size, cos_tilt)):
        smallest, largest = size.bounds
        if smallest == 0 and cos_tilt.bounds == (-1, 1):
            return astro.aligned_spin(largest)
    raise InputError(
        "AlignedSpin is supported with a_prior=Uniform(0, largest) and isotropic directions."
    )


class _Family(NamedTuple):
    """A family of distributions: what builds one, and bilby's arguments in bilby's order.

    `build` takes them by keyword, with `minimum` and `maximum` as `low` and `high`.
    """

    build: Callable[..., Any]
    arguments: tuple[str, ...] = tuple(_RANGE)


_FAMILIES = {
    "Uniform": _Family(Marginal.uniform),
    "Constraint": _Family(Constraint),
    "DeltaFunction": _Family(lambda peak: peak, ("peak",)),
    "LogUniform": _Family(partial(_power_law, alpha=-1)),
    "PowerLaw": _Family(_power_law, ("alpha", *_RANGE)),
    "Normal": _Family(_normal, ("mu", "sigma")),
    "Gaussian": _Family(_normal, ("mu", "sigma")),
    "TruncatedNormal": _Family(_normal, ("mu", "sigma", *_RANGE)),
    "TruncatedGaussian": _Family(_normal, ("mu", "sigma", *_RANGE)),
    "Sine": _Family(partial(Marginal.from_density, np.sin, low=0.0, high=np.pi, label="Sine")),
    "Cosine": _Family(
        partial(Marginal.from_density, np.cos, low=-np.pi / 2, high=np.pi / 2, label="Cosine")
    ),
    "UniformInComponentsChirpMass": _Family(astro.components_chirp_mass),
    "UniformInComponentsMassRatio": _Family(astro.components_mass_ratio),
    "UniformSourceFrame": _Family(astro.source_frame_distance),
    "UniformComovingVolume": _Family(partial(astro.source_frame_distance, time_dilation=False)),
    "AlignedSpin": _Family(_aligned_spin, ("a_prior", "z_prior")),
}


def named_distribution(kind: Any, positional: list[Any], keywords: dict[str, Any]) -> Any:
    """The entry of a `Prior` that a call such as `Uniform(0, 1)` stands for."""
    if not isinstance(kind, str) or kind not in _FAMILIES:
        raise InputError(
            f"the distribution {kind!r} is not supported. The choices are {', '.join(_FAMILIES)}."
        )
    other_distance = keywords.get("name") in ("redshift", "comoving_distance")
    if other_distance or keywords.get("unit") == "Gpc" or keywords.get("equal_mass"):
        raise InputError("only luminosity distances in Mpc and mass ratios up to 1 are supported.")
    family = _FAMILIES[kind]
    arguments = _bind_arguments(kind, positional, keywords)
    _check_numbers(kind, arguments)
    try:
        with np.errstate(all="ignore"):
            return family.build(**{_RANGE.get(key, key): value for key, value in arguments.items()})
    except TypeError:
        raise InputError(f"{kind} needs {', '.join(family.arguments)}.") from None


def _bind_arguments(kind: str, positional: list[Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """The arguments that shape the distribution, each under bilby's name for it.

    Text among the positional arguments is a name or a label. Planck15 is the cosmology that
    `astrophysical` assumes in any case.
    """
    expected = _FAMILIES[kind].arguments
    numbers = [value for value in positional if not isinstance(value, str)]
    arguments = dict(zip(expected, numbers, strict=False))
    arguments |= {k: v for k, v in keywords.items() if k not in _COSMETIC and v is not None}
    if arguments.get("cosmology") == "Planck15":
        del arguments["cosmology"]
    if len(numbers) > len(expected) or set(arguments) - set(expected):
        raise InputError(f"{kind} takes {', '.join(expected)}, and nothing else.")
    return arguments


def _check_numbers(kind: str, arguments: dict[str, Any]) -> None:
    """Refuse arguments that are not finite numbers, and bounds that are reversed or equal."""
    for key, value in arguments.items():
        if not key.endswith("_prior") and not isinstance(as_marginal(key, value), float):
            raise InputError(f"{key} must be a number.")
    if set(_RANGE) <= set(arguments):
        as_marginal(kind, [arguments["minimum"], arguments["maximum"]])
