"""`load`: a model from its name or its folder."""

from tfpercival.api.model import Model
from tfpercival.core.errors import InputError
from tfpercival.io.files import PathLike
from tfpercival.io.model_folders import find_model, read_metadata
from tfpercival.io.savedmodel import read_module
from tfpercival.problems.channel.problem import SignalModel
from tfpercival.problems.ground.problem import EventModel

_KINDS = {"simulator": Model, "signals": SignalModel, "events": EventModel}


def load(name: PathLike) -> Model:
    """Open a shipped model by its name, or a folder that `model.save` wrote.

    A SavedModel is a program. Load one only from a source that you trust.
    """
    folder = find_model(name)
    metadata = read_metadata(folder)
    if metadata.get("kind") == "roman":
        raise InputError(f"{name} holds a ROMAN and no posterior network. Open it with load_roman.")
    if metadata.get("kind") not in _KINDS:
        raise InputError(
            f"{name} holds a model of the kind {metadata.get('kind')!r}. Upgrade tfpercival."
        )
    model = _KINDS[metadata["kind"]](read_module(folder), metadata, str(name))
    model._prepare()
    return model
