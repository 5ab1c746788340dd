"""A model as `fit` builds it before its first step, to measure what training is worth."""

from typing import Any

import tfpercival as tp
from tfpercival.api.loading import model_of
from tfpercival.networks import settings
from tfpercival.networks.estimator import Estimator
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.registry import kind_for
from tfpercival.training.design import Design, FitRequest


def untrained(model: tp.Model) -> tuple[tp.Model, Estimator]:
    """From the model's settings, seed and ROMAN: the untrained model, and its Keras network."""
    metadata = model.metadata
    training = tp.Training(steps=1)
    design = Design(_settings(metadata["front_end"]), _settings(metadata["head"]), training)
    request = FitRequest(
        prior=model.prior,
        parameters=tuple(model.parameters),
        seed=metadata["seed"],
        design=design,
        roman=model.problem.network.roman,
    )
    kind = kind_for(model.prior)
    recipe = kind.recipe(request)
    estimator = recipe.build().make_weights(recipe.pilot)
    network = TrainedNetwork(recipe.export(estimator), metadata, roman=recipe.roman)
    recipe.finish(network)
    return model_of(kind.problem(network)), estimator


def _settings(record: dict[str, Any]) -> Any:
    fields = {name: value for name, value in record.items() if name != "kind"}
    return getattr(settings, record["kind"])(**fields)
