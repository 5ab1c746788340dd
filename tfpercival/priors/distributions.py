"""Distributions with bilby's names, arguments and shapes, which a prior file may use."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.priors.marginals import Constraint, Marginal, as_marginal

# Flat Lambda-CDM with the values of Planck 2015 (arXiv:1502.01589), which bilby also assumes.
_HUBBLE_DISTANCE = 299792.458 / 67.74  # c / H0. All distances are in Mpc.
_OMEGA_MATTER = 0.3089
_REDSHIFTS = np.expm1(np.linspace(0, np.log(51), 20001))  # Even in ln(1 + z), up to z = 50.
_COMOVING = _HUBBLE_DISTANCE * cumulative_trapezoid(
    (_OMEGA_MATTER * (1 + _REDSHIFTS) ** 3 + 1 - _OMEGA_MATTER) ** -0.5, _REDSHIFTS, initial=0
)
_LUMINOSITY = (1 + _REDSHIFTS) * _COMOVING
# Arguments that only affect how bilby labels or samples a parameter.
_COSMETIC = {"name", "latex_label", "boundary", "unit", "equal_mass"}
_RANGE = {"minimum": "low", "maximum": "high"}
_NORMAL_REACH = 5.2  # In sigma. The share `marginals.TAIL` of a normal distribution lies beyond.


def redshift(luminosity_distance: FloatArray) -> FloatArray:
    """The redshift at a luminosity distance in Mpc."""
    return np.interp(luminosity_distance, _LUMINOSITY, _REDSHIFTS)


def components_chirp_mass(low: float, high: float) -> Marginal:
    """The chirp mass of binaries that are uniform in their component masses."""
    return Marginal.from_density(lambda mass: mass, low, high, "UniformInComponents")


def components_mass_ratio(low: float, high: float) -> Marginal:
    """The mass ratio of binaries that are uniform in their component masses."""
    return Marginal.from_density(
        lambda q: (1 + q) ** 0.4 / q**1.2, low, high, "UniformInComponents"
    )


def aligned_spin(largest: float) -> Marginal:
    """One component of an isotropic spin whose size is uniform up to `largest`.

    With x = chi / largest, the density is -ln|x| / 2 and the CDF is (1 + x - x ln|x|) / 2. The
    grid has an even number of points, so that it misses the singularity at zero.
    """
    x = np.linspace(-1, 1, 2**16)
    return Marginal.tabulate(largest * x, x - x * np.log(abs(x)), "AlignedSpin")


def source_frame_distance(low: float, high: float, time_dilation: bool = True) -> Marginal:
    """Uniform in comoving volume and, with `time_dilation`, in source-frame time.

    With d_C the comoving distance, the luminosity distance d_L has the density

        p(d_L) ~ d_C^2 (d d_C / d d_L) / (1 + z)

    The last factor is the time dilation.
    """
    density = _COMOVING**2 * np.gradient(_COMOVING, _LUMINOSITY) / (1 + _REDSHIFTS) ** time_dilation
    # Dividing out the Euclidean law leaves something that interpolates well down to zero.
    ratio = density[1:] / _LUMINOSITY[1:] ** 2
    label = "UniformSourceFrame" if time_dilation else "UniformComovingVolume"
    return Marginal.from_density(
        lambda d: d**2 * np.interp(d, _LUMINOSITY[1:], ratio), low, high, label
    )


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
            return aligned_spin(largest)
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
    "UniformInComponentsChirpMass": _Family(components_chirp_mass),
    "UniformInComponentsMassRatio": _Family(components_mass_ratio),
    "UniformSourceFrame": _Family(source_frame_distance),
    "UniformComovingVolume": _Family(partial(source_frame_distance, time_dilation=False)),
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
    this module assumes in any case.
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
