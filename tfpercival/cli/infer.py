"""`tfpercival infer`."""

import functools
import pkgutil
import re
import runpy
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tfpercival as tp
from tfpercival.api.result import check_result_destination
from tfpercival.cli.shared import check_plot_path, read_source_prior, show
from tfpercival.core.errors import InputError, require
from tfpercival.instruments.tdi_noise import NAMED_NOISE
from tfpercival.io.calibration import read_envelope
from tfpercival.io.detector_names import detector_in
from tfpercival.io.files import check_file_destination
from tfpercival.io.model_folders import find_model, read_metadata
from tfpercival.problems.registry import kind_of_model

_FIGURES = (
    "log_bayes_factor", "log_bayes_factor_error", "effective_sample_size", "efficiency", "pareto_k",
    "method",
)  # fmt: skip


class _Labelled(NamedTuple):
    """An argument of the form [DETECTOR=]VALUE."""

    detector: str | None
    value: str


def run(options: Namespace) -> None:
    check_plot_path(options.plot)
    _check_result_path(options)
    data, psd = _read_data(options)
    settings = _refine_settings(options, data)
    model = tp.load(options.model)
    event = {"time": options.time, "psd": psd, "chirp_mass": options.chirp_mass}
    if options.refine:
        answer = model.refine(data, seed=options.seed, **event, **settings)
    else:
        answer = model.posterior(data, **event, waveform=settings.get("waveform", False))
    table = answer.summary()
    figures = {name: getattr(answer, name) for name in _FIGURES if options.refine}
    report = {"parameters": table, **figures}
    report |= {"warnings": answer.warnings, "warning_codes": answer.warning_codes}
    show(options, report, answer if options.refine else table)
    if options.out:
        writers = {".csv": answer.to_csv, ".json": answer.to_bilby}
        writers.get(Path(options.out).suffix, answer.save)(options.out)
    if options.plot:
        answer.plot(options.plot)


def _refine_settings(options: Namespace, data: Any) -> dict[str, Any]:
    """The arguments of `refine` that the options set. Their files are checked here."""
    only_refines = options.waveform and not isinstance(data, tp.TdiSeries)
    if not options.refine and (only_refines or options.calibration or options.minimum_frequency):
        raise InputError("--waveform, --calibration and --minimum-frequency need --refine.")
    settings: dict[str, Any] = {"calibration_correction": options.calibration_correction}
    if options.samples is not None:
        settings["effective_sample_size"] = options.samples
    if options.prior:
        settings["prior"] = read_source_prior(options.prior, may_have_host=True)
    if options.waveform:
        settings["waveform"] = _waveform(options.waveform)
    if envelopes := _by_detector(options.calibration, "--calibration"):
        if None in envelopes:
            raise InputError("--calibration needs its detector: --calibration H1=FILE.")
        for path in envelopes.values():
            read_envelope(path)
        settings["calibration"] = envelopes
    if given := _by_detector(options.minimum_frequency, "--minimum-frequency"):
        lows = {detector: _hertz(text) for detector, text in given.items()}
        settings["minimum_frequency"] = _for_each(lows, data) if isinstance(data, list) else lows
    return settings


def _waveform(argument: str) -> Any:
    """An approximant's name as it is, or the function of MODULE:FUNCTION or FILE.py:FUNCTION."""
    source, _, name = argument.rpartition(":")
    if argument.endswith(".py"):
        raise InputError(f"--waveform needs the function's name too: {argument}:FUNCTION.")
    if not source:
        return argument
    try:
        if source.endswith(".py"):
            return runpy.run_path(source)[name]
        return pkgutil.resolve_name(argument)
    except (ImportError, OSError, KeyError, AttributeError, ValueError) as error:
        raise InputError(f"--waveform {argument} cannot be found: {error!r}.") from error


def _hertz(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--minimum-frequency needs a number of Hz, not {text!r}.") from None


def _for_each(values: dict[str | None, Any], series: list[Any]) -> dict[str | None, Any]:
    """Give a value that came with no detector to every detector that has none of its own."""
    if None not in values:
        return values
    detectors = [item.detector for item in series if item.detector]
    own = {detector: value for detector, value in values.items() if detector is not None}
    return dict.fromkeys(detectors, values[None]) | own


def _check_result_path(options: Namespace) -> None:
    if not options.refine and (options.out or options.prior or options.samples is not None):
        raise InputError("--out, --prior and --samples need --refine.")
    if options.out is None:
        return
    check_file_destination(options.out)
    named = (*options.files, *options.psd, *options.calibration)
    inputs = [_labelled(argument).value for argument in named]
    if Path(options.out).resolve() in [Path(path).resolve() for path in inputs]:
        raise InputError(f"{options.out} is one of the input files, so it was not replaced.")
    if Path(options.out).suffix == ".json":
        require("bilby", "bilby")
    elif Path(options.out).suffix != ".csv":
        check_result_destination(options.out)


def _read_data(options: Namespace) -> tuple[Any, Any]:
    """The strain and the noise curves that the options name."""
    kind = kind_of_model(read_metadata(find_model(options.model)), options.model)
    channels = _by_detector(options.channel, "--channel")
    curves = _by_detector(options.psd, "--psd")
    series = [_read_strain(_labelled(file), channels, options) for file in options.files]
    read = functools.partial(tp.read_noise_curve, kind=options.psd_kind)
    if kind.by_detector:
        curves = _for_each(curves, series)
        return series, {name: read(path, detector=name) for name, path in curves.items()}
    if len(series) > 1 or (curves and not kind.channels):
        built_in = "" if kind.channels else ", and has its noise curve built in"
        raise InputError(f"{options.model} takes one strain file{built_in}.")
    if curves.keys() == {None} and curves[None] in NAMED_NOISE:
        return series[0], curves[None]
    return series[0], {name: read(path, detector=name) for name, path in curves.items()} or None


def _read_strain(file: _Labelled, channels: Mapping[str | None, str], options: Namespace) -> Any:
    # Without a label, a file's name may say which of several channels is meant for it.
    name = Path(file.value).name
    named = (key for key in channels if key is None or key in (detector_in(name) or name))
    key = file.detector or next(named, None)
    return tp.read(
        file.value,
        time=options.time,
        detector=file.detector,
        channel=channels.get(key, channels.get(None)),
        sample_rate=options.sample_rate,
        start=options.start,
        generation=options.generation,
    )


def _labelled(argument: str) -> _Labelled:
    """Split DETECTOR=VALUE, unless the whole of it is a file's name."""
    match = re.fullmatch(r"([AET]|[A-Za-z][A-Za-z0-9]{1,7})=(.+)", argument)
    if match is None or Path(argument).exists():
        return _Labelled(None, argument)
    label, value = match.groups()
    return _Labelled(label.upper() if len(label) == 2 else label, value)


def _by_detector(arguments: list[str], flag: str) -> dict[str | None, str]:
    found = dict(map(_labelled, arguments))
    if len(found) < len(arguments):
        raise InputError(
            f"{flag} is given twice for the same detector. Write {flag} H1=... {flag} L1=..."
        )
    return found
