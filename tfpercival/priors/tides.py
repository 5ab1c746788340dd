"""The tidal deformabilities of neutron stars, and the combination of them that a signal fixes."""

from collections.abc import Container, Mapping

from tfpercival.core.arrays import Tensor

TIDES = ("lambda_1", "lambda_2")


def has_tides(names: Container[str]) -> bool:
    """Whether a prior, or some values, state a tidal deformability."""
    return any(name in names for name in TIDES)


def tide_names(names: Container[str]) -> tuple[str, ...]:
    """Both `TIDES` if a prior or some values have either, and otherwise neither."""
    return TIDES if has_tides(names) else ()


def with_lambda_tilde(values: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Add zero for a deformability that is left out, and the combination (arXiv:1402.5156)

    lambda_tilde = (16 / 13) [(1 + 12 q) lambda_1 + (q + 12) q^4 lambda_2] / (1 + q)^5.
    """
    q = values["mass_ratio"]
    full = dict.fromkeys(TIDES, 0 * q) | dict(values)
    weighted = (1 + 12 * q) * full["lambda_1"] + (q + 12) * q**4 * full["lambda_2"]
    return full | {"lambda_tilde": 16 / 13 * weighted / (1 + q) ** 5}
