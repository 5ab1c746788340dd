"""`load`: from a name or a folder to a `Model`."""

from tfpercival.api.model import Model
from tfpercival.core.parallel import limit_tensorflow
from tfpercival.io.files import PathLike
from tfpercival.io.model_folders import find_model, read_metadata
from tfpercival.io.savedmodel import read_module
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.problems.registry import kind_of_model


def load(name: PathLike) -> Model:
    """Open a shipped model by its name, or a folder that `model.save` wrote.

    A SavedModel is a program. Load one only from a source that you trust.
    """
    folder = find_model(name)
    metadata = read_metadata(folder)
    kind = kind_of_model(metadata, name)
    limit_tensorflow()
    return Model(kind.problem(TrainedNetwork(read_module(folder), metadata, str(name))))
