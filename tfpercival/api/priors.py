"""Priors from the name of a shipped model, or from a file."""

from collections.abc import Sequence
from pathlib import Path

from tfpercival.core.errors import InputError
from tfpercival.data.files import PathLike, kind_of, reading
from tfpercival.data.text import read_text
from tfpercival.priors.binary import shape_parameters
from tfpercival.priors.files.parsing import parse_prior
from tfpercival.priors.prior import Prior
from tfpercival.priors.spins import PRECESSING_PARAMETERS, is_precessing
from tfpercival.problem import ShippedPrior
from tfpercival.registry import shipped_priors

_MOST_MEGABYTES = 1


def resolve_prior(prior: Prior | str, parameters: Sequence[str] | None = None) -> ShippedPrior:
    """The prior that a name may stand for, and the parameters whose posterior is wanted."""
    if isinstance(prior, Prior):
        names = shape_parameters(prior) or prior.parameters
        found = ShippedPrior(prior, PRECESSING_PARAMETERS if is_precessing(prior) else names)
    elif isinstance(prior, str) and prior in (shipped := shipped_priors()):
        found = shipped[prior]
    else:
        known = ", ".join(shipped_priors())
        raise InputError(f"prior must be a Prior or one of {known}, not {prior!r}.")
    if parameters is None:
        return found
    names = (parameters,) if isinstance(parameters, str) else tuple(parameters)
    return ShippedPrior(found.prior, names)


def read_prior(path: PathLike) -> Prior:
    """Read a prior: in bilby's format if the name ends in `.prior`, and otherwise in TOML."""
    with reading(path):
        if kind_of(path) != "text":
            raise InputError(f"{path} is not a prior: expected a TOML or bilby .prior file.")
        lines = read_text(path, _MOST_MEGABYTES).splitlines(keepends=True)
        return parse_prior(lines, is_bilby=Path(path).suffix.lower() == ".prior")
