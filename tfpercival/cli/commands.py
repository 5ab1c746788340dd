"""What each command does. Files are read before TensorFlow starts, so bad ones fail at once."""

import json
import math
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tfpercival as tp
from tfpercival.api.priors import SHIPPED_PRIORS, resolve_prior
from tfpercival.api.result import check_result_destination
from tfpercival.cli.describing import describe_model, list_models
from tfpercival.cli.strategies import strategy_scope
from tfpercival.core.errors import InputError
from tfpercival.core.extras import require
from tfpercival.io.model_folders import check_destination, find_model, read_metadata, shipped_models
from tfpercival.io.writing import check_file_destination
from tfpercival.priors.binary import check_binary, is_ground_based

_FIGURES = (
    "log_bayes_factor",
    "log_bayes_factor_error",
    "effective_sample_size",
    "efficiency",
    "pareto_k",
    "method",
)


def _finite_only(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _finite_only(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _report(options: Namespace, data: dict[str, Any], text: object) -> None:
    print(json.dumps(_finite_only(data), indent=1) if options.json else text)
    if not options.json:
        _warn(data.get("warnings", ()))


def _warn(messages: Iterable[object]) -> None:
    for message in messages:
        print(f"Warning: {message}", file=sys.stderr)


def _labelled(argument: str) -> tuple[str | None, str]:
    """Split DETECTOR=VALUE, unless the whole of it is a file's name."""
    match = re.fullmatch(r"([A-Za-z][A-Za-z0-9]{1,7})=(.+)", argument)
    if match is None or Path(argument).exists():
        return None, argument
    return match[1].upper() if len(match[1]) == 2 else match[1], match[2]


def _by_detector(arguments: list[str], flag: str) -> dict[str | None, str]:
    found = dict(map(_labelled, arguments))
    if len(found) < len(arguments):
        raise InputError(
            f"{flag} is given twice for the same detector. Write {flag} H1=... {flag} L1=..."
        )
    return found


def _check_plot(path: str | None) -> None:
    if path is not None:
        require("corner", "plot")
        check_file_destination(path)
        if Path(path).suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"):
            raise InputError(f"{path} must end in .png, .pdf, .svg or .jpg.")


def _read_prior(path: str) -> Any:
    prior = tp.read_prior(path)
    try:
        check_binary(prior)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return prior


def fit(options: Namespace) -> None:
    if options.prior not in SHIPPED_PRIORS and not Path(options.prior).exists():
        raise InputError(
            f"{options.prior} is neither a file nor a shipped prior ({', '.join(SHIPPED_PRIORS)})."
        )
    prior, names = resolve_prior(
        options.prior if options.prior in SHIPPED_PRIORS else _read_prior(options.prior),
        options.parameters,
    )
    check_destination(options.out)
    curve = {"psd": tp.read_noise_curve(options.psd, kind=options.psd_kind)} if options.psd else {}
    band = dict(zip(("low", "high"), options.band or (), strict=False))
    if is_ground_based(prior):
        physics = tp.Observatories(
            **curve, **band, **({"detectors": options.detectors} if options.detectors else {})
        )
    elif options.detectors:
        raise InputError("--detectors needs a ground-based prior, which has a luminosity_distance.")
    else:
        physics = tp.Physics(**curve, band=tp.Band(**band))
    with strategy_scope(options.distribute), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tp.PosteriorWarning)
        model = tp.fit(
            prior,
            parameters=names,
            seed=options.seed,
            preset=options.preset,
            physics=physics,
            roman=tp.fit_roman(prior, physics=physics, seed=options.seed)
            if options.new_roman
            else None,
            training=tp.Training(
                steps=options.steps, checkpoint=options.checkpoint, tensorboard=options.tensorboard
            ),
        )
    model.save(options.out)
    print(describe_model(options.out, model.metadata))
    _warn(item.message for item in caught if item.category is tp.PosteriorWarning)


def _read_strain(options: Namespace, ground_based: bool) -> tuple[Any, Any]:
    """The data and the noise curves that the options name."""
    channels, curves = (
        _by_detector(options.channel, "--channel"),
        _by_detector(options.psd, "--psd"),
    )
    series = []
    for detector, path in map(_labelled, options.files):
        # Without a label, a file's name may say which of several channels is meant for it.
        own = [
            channels[key]
            for key in channels
            if key == detector or (not detector and key and key in Path(path).name)
        ]
        channel = own[0] if own else channels.get(None)
        series.append(
            tp.read(
                path,
                time=options.time,
                detector=detector,
                channel=channel,
                sample_rate=options.sample_rate,
                start=options.start,
            )
        )
    if not ground_based:
        if len(series) > 1 or curves:
            raise InputError(
                f"{options.model} takes one strain file, and has its noise curve built in."
            )
        return series[0], None
    names = [item.detector for item in series if item.detector]
    paths = (dict.fromkeys(names, curves.pop(None)) if None in curves else {}) | curves
    return series, {
        name: tp.read_noise_curve(path, detector=name, kind=options.psd_kind)
        for name, path in paths.items()
    }


def _check_result_path(options: Namespace) -> None:
    if not options.refine and (options.out or options.prior or options.samples is not None):
        raise InputError("--out, --prior and --samples need --refine.")
    if options.out is None:
        return
    check_file_destination(options.out)
    inputs = [_labelled(argument)[1] for argument in (*options.files, *options.psd)]
    if Path(options.out).resolve() in [Path(path).resolve() for path in inputs]:
        raise InputError(f"{options.out} is one of the input files, so it was not replaced.")
    if Path(options.out).suffix == ".json":
        require("bilby", "bilby")
    elif Path(options.out).suffix != ".csv":
        check_result_destination(options.out)


def infer(options: Namespace) -> None:
    _check_plot(options.plot)
    _check_result_path(options)
    data, psd = _read_strain(options, read_metadata(find_model(options.model))["kind"] == "events")
    prior = _read_prior(options.prior) if options.prior else None
    model = tp.load(options.model)
    if options.refine:
        size = {} if options.samples is None else {"effective_sample_size": options.samples}
        answer = model.refine(
            data, time=options.time, psd=psd, seed=options.seed, prior=prior, **size
        )
    else:
        answer = model.posterior(data, time=options.time, psd=psd)
    table = answer.summary()
    figures = {name: getattr(answer, name) for name in _FIGURES if options.refine}
    _report(
        options,
        {"parameters": table, "warnings": answer.warnings, **figures},
        answer if options.refine else table,
    )
    if options.out:
        {".csv": answer.to_csv, ".json": answer.to_bilby}.get(
            Path(options.out).suffix, answer.save
        )(options.out)
    if options.plot:
        answer.plot(options.plot)


def info(options: Namespace) -> None:
    if options.model is None:
        models = {name: read_metadata(folder) for name, folder in shipped_models().items()}
        _report(options, models, list_models(models))
    else:
        metadata = read_metadata(find_model(options.model))
        _report(options, metadata, describe_model(options.model, metadata))


def check(options: Namespace) -> int:
    _check_plot(options.plot)
    calibration = tp.check(tp.load(options.model), signals=options.signals, seed=options.seed)
    _report(options, calibration.to_dict(), calibration)
    if options.plot:
        calibration.plot(options.plot)
    return 0 if calibration.passed else 1


def forecast(options: Namespace) -> None:
    _check_plot(options.plot)
    population = _read_prior(options.population) if options.population else None
    found = tp.forecast(
        tp.load(options.model),
        signals=options.signals,
        population=population,
        seed=options.seed,
        progress=sys.stderr.isatty(),
    )
    _report(options, {"signals": found.signals, "parameters": found.table}, found)
    if options.plot:
        found.plot(options.plot)
