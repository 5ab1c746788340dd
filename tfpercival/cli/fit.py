"""`tfpercival fit`."""

import warnings
from argparse import Namespace
from pathlib import Path

import tfpercival as tp
from tfpercival.api.priors import resolve_prior
from tfpercival.cli.info import describe_model
from tfpercival.cli.shared import read_source_prior, show_warnings
from tfpercival.cli.strategies import strategy_scope
from tfpercival.core.errors import InputError
from tfpercival.io.model_folders import check_destination
from tfpercival.priors.prior import Prior
from tfpercival.problems.protocols import PhysicsFlags
from tfpercival.problems.registry import kind_for, shipped_priors


def run(options: Namespace) -> None:
    prior, names = resolve_prior(_named_prior(options.prior), options.parameters)
    check_destination(options.out)
    psd = tp.read_noise_curve(options.psd, kind=options.psd_kind) if options.psd else None
    physics = kind_for(prior).physics_from_flags(PhysicsFlags(psd, options.band, options.detectors))
    training = tp.Training(
        steps=options.steps, checkpoint=options.checkpoint, tensorboard=options.tensorboard
    )
    with strategy_scope(options.distribute), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tp.PosteriorWarning)
        roman = None
        if options.new_roman:
            roman = tp.fit_roman(prior, physics=physics, seed=options.seed)
        model = tp.fit(
            prior,
            parameters=names,
            seed=options.seed,
            preset=options.preset,
            physics=physics,
            roman=roman,
            training=training,
        )
    model.save(options.out)
    print(describe_model(options.out, model.metadata))
    show_warnings(item.message for item in caught if item.category is tp.PosteriorWarning)


def _named_prior(argument: str) -> Prior | str:
    shipped = shipped_priors()
    if argument in shipped:
        return argument
    if not Path(argument).exists():
        raise InputError(
            f"{argument} is neither a file nor a shipped prior ({', '.join(shipped)})."
        )
    return read_source_prior(argument)
