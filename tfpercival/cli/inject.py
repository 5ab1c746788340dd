"""`tfpercival inject`."""

import json
import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

import tfpercival as tp
from tfpercival.cli.inputs import by_detector, labelled, read_curves, read_data, waveform_named
from tfpercival.core.errors import InputError
from tfpercival.core.times import gps_seconds
from tfpercival.data.files import check_writable
from tfpercival.data.stored.model_folders import detector_names, find_model, read_metadata
from tfpercival.instruments.tdi_noise import NAMED_NOISE

_CONVENTIONS = {
    "geocent_time": "the GPS time at which the waveform's time zero passes the Earth's centre",
    "coalescence_time": "when the waveform's time zero passes the Solar System's barycentre",
}


def run(options: Namespace) -> None:
    source = _source(options.source)
    truth_file = Path(options.out) / "truth.json"
    check_writable(truth_file)
    if options.files:
        _check_kept(options)
        noise, psd = read_data(options, None)
    elif options.start is not None:
        raise InputError("--start is for the files of --into. Give the merger's time instead.")
    else:
        noise, psd = options.noise, _curves(options)
    injection = tp.inject(
        options.model,
        source,
        noise=noise,
        psd=psd,
        waveform=waveform_named(options.waveform) if options.waveform else None,
        detectors=options.detectors,
        duration=options.duration,
        sample_rate=None if options.files else options.sample_rate,
        generation=options.generation,
        seed=options.seed,
    )
    truth = injection.truth
    name = next(name for name in _CONVENTIONS if name in truth)
    if not options.json:
        distance = truth["luminosity_distance"]
        print(f"The optimal SNR is {truth['snr']:.1f}, from {distance:.0f} Mpc.")
        print(f"{name} is {injection.time}, {_CONVENTIONS[name]}.")
    files = list(map(str, injection.save(options.out)))
    if options.json:
        print(json.dumps({"files": files, "time": injection.time, "truth": truth}, indent=1))
        return
    command = [
        "tfpercival",
        "infer",
        options.model,
        *files,
        "--time",
        str(injection.time),
        "--refine",
        *(["--waveform", options.waveform] if options.waveform else []),
    ]
    if name == "coalescence_time" and options.noise == "none":
        # LISA's noise curve is estimated unless it is given, and these data have no noise.
        command += ["--psd", *(options.psd or ["sangria"])]
    print(f"{truth_file} has all its parameters.")
    if lacking := _lacking_detectors(options.model, injection):
        print(f"{options.model} lacks {', '.join(lacking)}. Fit a model for these detectors.")
    else:
        print(f"To analyse it, run:\n\n{shlex.join(command)}")


def _lacking_detectors(model: str, injection: "tp.Injection") -> list[str]:
    """Those that hold the signal, but whose data the model cannot analyse."""
    if not isinstance(injection.data, dict):
        return []
    known = detector_names(read_metadata(find_model(model)))
    return [name for name in injection.data if name not in known]


def _source(arguments: list[str]) -> dict[str, float]:
    source = {}
    for argument in arguments:
        name, _, text = argument.partition("=")
        if name in source:
            raise InputError(f"{name} is given twice.")
        try:
            source[name] = gps_seconds(text, name) if name in _CONVENTIONS else float(text)
        except ValueError:
            raise InputError(f"{argument!r} must be a name and a number, such as snr=20.") from None
    return source


def _curves(options: Namespace) -> Any:
    """Those of simulated noise: one of LISA's by name, one for all detectors, or each one's."""
    paths = by_detector(options.psd, "--psd")
    if paths.keys() == {None} and paths[None] in NAMED_NOISE:
        return paths[None]
    curves = read_curves(paths, options)
    if None in curves and len(curves) > 1:
        raise InputError("Give --psd either once for all detectors, or with each one's name.")
    return curves.get(None, curves) or None


def _check_kept(options: Namespace) -> None:
    """The files that are read must outlast the command, even if an earlier one wrote them."""
    for argument in options.files:
        if Path(labelled(argument).value).resolve().parent == Path(options.out).resolve():
            raise InputError(f"{options.out} holds your strain. Write to another folder.")
