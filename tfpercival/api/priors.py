"""The priors of the shipped models."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from tfpercival.core.errors import InputError
from tfpercival.io.files import PathLike, kind_of, reading, text_lines
from tfpercival.priors.parsing import parse_prior
from tfpercival.priors.prior import Prior
from tfpercival.problems.ground.priors import ground_prior

_MASSES = {"chirp_mass": (2.4e5, 4.5e5), "symmetric_mass_ratio": (0.2, 0.25)}
_SPINS = {"chi_1": (-1, 1), "chi_2": (-1, 1)}
_COMPONENT = (1.25e5, 1e6)

# Each name's prior, and the parameters whose posterior its model gives.
SHIPPED_PRIORS: dict[str, tuple[Prior, tuple[str, ...]]] = {
    "lisa-nonspinning": (Prior(**_MASSES, snr=(8, 16)), (*_MASSES,)),
    "lisa-spinning": (Prior(**_MASSES, **_SPINS, snr=(8, 16)), (*_MASSES, *_SPINS)),
    "lisa-weak": (Prior(**_MASSES, snr=2), ("chirp_mass",)),
    "lisa-wide": (
        Prior(mass_1=_COMPONENT, mass_2=_COMPONENT, **_SPINS, snr=(8, 16)),
        ("chirp_mass", "mass_ratio", *_SPINS),
    ),
    "ligo-bbh": (ground_prior(), ("chirp_mass", "mass_ratio", *_SPINS)),
}


def resolve_prior(
    prior: Prior | str, parameters: Sequence[str] | None = None
) -> tuple[Prior, tuple[str, ...]]:
    """The prior that a name may stand for, and the parameters whose posterior is wanted."""
    if isinstance(prior, Prior):
        default = (
            tuple(name for name in prior.parameters if name not in ("snr", "luminosity_distance"))
            or prior.parameters
        )
    elif isinstance(prior, str) and prior in SHIPPED_PRIORS:
        prior, default = SHIPPED_PRIORS[prior]
    else:
        raise InputError(
            f"prior must be a Prior or one of {', '.join(SHIPPED_PRIORS)}, not {prior!r}."
        )
    if parameters is None:
        return prior, default
    return prior, (parameters,) if isinstance(parameters, str) else tuple(parameters)


_MOST_LINES = 1000


def read_prior(path: PathLike) -> Prior:
    """Read a prior: in bilby's format if the name ends in `.prior`, and otherwise in TOML."""
    with reading(path):
        if kind_of(path) != "text":
            raise InputError(f"{path} is not a prior: expected a TOML or bilby .prior file.")
        with text_lines(path) as text:
            lines = list(itertools.islice(text, _MOST_LINES + 1))
        if len(lines) > _MOST_LINES:
            raise InputError(f"{path} has over {_MOST_LINES} lines, so it is not a prior.")
        return parse_prior(lines, is_bilby=Path(path).suffix.lower() == ".prior")
