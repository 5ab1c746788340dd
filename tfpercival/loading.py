"""`load`: a model from its name or its folder."""

from tfpercival.errors import InputError
from tfpercival.event_model import EventModel
from tfpercival.model import Model
from tfpercival.signal_model import SignalModel
from tfpercival.storage.export import read_module
from tfpercival.storage.folders import PathLike, find_model, read_metadata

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
