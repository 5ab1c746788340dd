"""The kinds of problem. A new kind of source is a new folder, and its name here."""

import importlib
from collections.abc import Mapping
from typing import Any

from tfpercival.core.errors import InputError
from tfpercival.priors.prior import Prior
from tfpercival.problem import ProblemKind, ShippedPrior

# A prior goes to the last kind that accepts it, so the more special kinds come later.
_FOLDERS = ("simulator", "paper", "ground", "lisa")

KINDS: list[ProblemKind] = [
    importlib.import_module(f"tfpercival.{folder}").KIND for folder in _FOLDERS
]


def kind_for(prior: Prior, physics: Any = None, *, simulated: bool = False) -> ProblemKind:
    """The kind that trains on this prior: with a user's simulations, or with its own physics."""
    kinds = (kind for kind in reversed(KINDS) if kind.simulated == simulated)
    return next(kind for kind in kinds if kind.accepts(prior, physics))


def kind_of_model(metadata: Mapping[str, Any], name: object) -> ProblemKind:
    """The kind of a saved model, which messages call `name`."""
    recorded = metadata.get("kind")
    if recorded == "roman":
        raise InputError(f"{name} holds a ROMAN and no posterior network. Open it with load_roman.")
    for kind in KINDS:
        if recorded in kind.names:
            return kind
    raise InputError(f"{name} holds a model of the kind {recorded!r}. Upgrade tfpercival.")


def shipped_priors() -> dict[str, ShippedPrior]:
    """The prior of each shipped model, by its name."""
    return {name: shipped for kind in KINDS for name, shipped in kind.shipped().items()}
