"""`load`: from a name or a folder to a `Model`."""

from tfpercival.api.model import Model
from tfpercival.api.signal_models import GroundModel, LisaModel, PaperModel, SignalModel
from tfpercival.core.parallel import limit_tensorflow
from tfpercival.data.files import PathLike
from tfpercival.data.stored.model_folders import find_model, read_metadata
from tfpercival.data.stored.savedmodel import read_module
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.problem import Problem, SignalProblem
from tfpercival.registry import kind_of_model

_CLASSES: dict[str, type[Model]] = {"events": GroundModel, "tdi": LisaModel, "signals": PaperModel}


def load(name: PathLike) -> Model:
    """Open a shipped model by its name, or a folder that `model.save` wrote.

    A SavedModel is a program. Load one only from a source that you trust.
    """
    folder = find_model(name)
    metadata = read_metadata(folder)
    kind = kind_of_model(metadata, name)
    limit_tensorflow()
    return model_of(kind.problem(TrainedNetwork(read_module(folder), metadata, str(name))))


def model_of(problem: Problem, writes: bool = True) -> Model:
    """The model of the class that offers what this problem can do."""
    usual = SignalModel if isinstance(problem, SignalProblem) else Model
    kind = kind_of_model(problem.network.metadata, problem.network.name)
    return _CLASSES.get(kind.names[0], usual)(problem, writes)
