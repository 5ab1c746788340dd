"""The commands and their options. Nothing heavy is imported here, so that help is instant."""

import argparse
import contextlib
import functools
import math
from argparse import ArgumentParser

import tfpercival

_MODEL_HELP = "a shipped model's name, or a model's folder"


def parser() -> ArgumentParser:
    """The parser of the whole command line."""
    top = ArgumentParser(
        prog="tfpercival", description="Instant Bayesian posteriors for gravitational-wave sources."
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {tfpercival.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    _fit(command("fit", "Train a model on a prior."))
    _infer(command("infer", "Give the posterior of the signal in strain files."))
    _info(command("info", "List the shipped models, or describe one model."))
    _check(command("check", "Run a P-P test on fresh simulations. Exits with 1 if it fails."))
    _forecast(command("forecast", "Give the distribution of measurement errors over a population."))
    return top


def _fit(command: ArgumentParser) -> None:
    add = command.add_argument
    add("prior", metavar="PRIOR", help="a shipped model's name, a TOML file or a bilby .prior file")
    _seed(command)
    add("--out", metavar="DIR", required=True, help="the SavedModel folder to write")
    add("--parameters", nargs="+", metavar="NAME", help="those whose posterior is wanted")
    add("--steps", type=_count, help="training steps")
    add("--batch-size", type=_count, default=512, help="examples in each step (default: 512)")
    add("--preset", choices=["paper"], help="train the paper's own network")
    reason = "train a ROMAN even if a shipped one covers the prior"
    add("--new-roman", action="store_true", help=reason)
    add("--psd", metavar="FILE", help="a noise curve in place of the default")
    _psd_kind(command)
    add("--band", nargs=2, type=_finite, metavar=("LOW", "HIGH"), help="the band in Hz")
    detectors = "for a ground-based prior (default: H1 L1 V1)"
    add("--detectors", nargs="+", metavar="NAME", help=detectors)
    add("--checkpoint", metavar="FILE", help="keep progress here, and resume from it")
    where = "train on every local GPU, or on the workers in TF_CONFIG or Slurm"
    add("--distribute", choices=["devices", "workers"], help=where)
    add("--tensorboard", metavar="DIR", help="log the loss for TensorBoard")


def _infer(command: ArgumentParser) -> None:
    _model_and_outputs(command)
    add = command.add_argument
    add("files", nargs="+", metavar="[DETECTOR=]FILE", help="strain, in time or frequency")
    when = "the coalescence time: seconds (GPS for ground-based data), or a UTC date"
    add("--time", type=_time, metavar="T", help=when)
    repeated = functools.partial(add, action="append", default=[])
    repeated("--psd", metavar="[DETECTOR=]FILE", help="a noise curve in place of an estimate")
    _psd_kind(command)
    repeated("--channel", metavar="[DETECTOR=]NAME", help="the channel or column to read")
    add("--sample-rate", type=_finite, metavar="HZ", help="for samples without times")
    begins = "the time of the first such sample, or of a spectrum's segment"
    add("--start", type=_time, metavar="T", help=begins)
    generation = "that of LISA's TDI (default: told from the file or its noise)"
    add("--generation", type=int, choices=[1, 2], help=generation)
    estimate = "a search pipeline's estimate, good to 1%%, which shortens the search"
    add("--chirp-mass", type=_finite, metavar="M", help=estimate)
    add("--refine", action="store_true", help="give exact samples and the evidence")
    add("--samples", type=_count, metavar="N", help="effective samples for --refine")
    add("--prior", metavar="FILE", help="with --refine, reweight to this prior")
    waveform = "for --refine or TDI data, a LALSimulation approximant, or your MODULE:FUNCTION"
    add("--waveform", metavar="NAME", help=waveform)
    envelope = "with --refine, marginalise over this calibration envelope"
    repeated("--calibration", metavar="DETECTOR=FILE", help=envelope)
    corrected = "what the envelopes correct (default: data, as the LVK's do)"
    add("--calibration-correction", choices=["data", "template"], default="data", help=corrected)
    lowest = "with --refine, where the likelihood starts"
    repeated("--minimum-frequency", metavar="[DETECTOR=]HZ", help=lowest)
    formats = "with --refine, write the result: .h5, .csv, or .json for bilby"
    add("--out", metavar="FILE", help=formats)


def _info(command: ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", nargs="?", help=_MODEL_HELP)
    _json(command)


def _check(command: ArgumentParser) -> None:
    _model_and_outputs(command)
    meaning = "how many to simulate (default: 1000)"
    command.add_argument("--signals", type=_count, default=1000, metavar="N", help=meaning)


def _forecast(command: ArgumentParser) -> None:
    _model_and_outputs(command)
    meaning = "how many to simulate (default: 100000, or 500 for LISA's TDI data)"
    command.add_argument("--signals", type=_count, metavar="N", help=meaning)
    population = "a prior file (default: the model's prior)"
    command.add_argument("--population", metavar="FILE", help=population)


def _model_and_outputs(command: ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", help=_MODEL_HELP)
    command.add_argument("--plot", metavar="FILE", help="write a plot")
    _seed(command)
    _json(command)


def _seed(command: ArgumentParser) -> None:
    command.add_argument("--seed", type=_count, default=0, help="of the random draws (default: 0)")


def _json(command: ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print only one JSON object")


def _psd_kind(command: ArgumentParser) -> None:
    meaning = "what the noise curves hold (default: told by size)"
    command.add_argument("--psd-kind", choices=["psd", "asd"], help=meaning)


def _count(text: str) -> int:
    """A whole number, which may be written as 1e6."""
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _finite(text: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")


def _time(text: str) -> float:
    from tfpercival.core.times import gps_seconds  # It brings NumPy, which help does not need.

    with contextlib.suppress(ValueError):
        return gps_seconds(text)
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a finite number of seconds, nor a UTC date like 2015-09-14T09:50:45.4"
    )
