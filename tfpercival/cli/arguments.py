"""The commands and their options. Nothing heavy is imported here, so that help is instant."""

import argparse
import math

import tfpercival


def _count(text: str) -> int:
    """A whole number, which may be written as 1e6."""
    try:
        if (value := float(text)) == int(value):
            return int(value)
    except (ValueError, OverflowError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _finite(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    top = argparse.ArgumentParser(
        prog="tfpercival", description="Instant Bayesian posteriors for gravitational-wave sources."
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {tfpercival.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *, model: bool = True) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if model:
            own.add_argument(
                "model", metavar="MODEL", help="a shipped model's name, or a model's folder"
            )
            own.add_argument("--plot", metavar="FILE", help="write a plot")
        if name != "info":
            own.add_argument(
                "--seed", type=_count, default=0, help="of the random draws (default: 0)"
            )
        if name != "fit":
            own.add_argument(
                "--json", action="store_true", help="print one JSON object and nothing else"
            )
        return own

    fit = command("fit", "Train a model on a prior.", model=False)
    fit.add_argument(
        "prior", metavar="PRIOR", help="a shipped model's name, a TOML file or a bilby .prior file"
    )
    fit.add_argument("--out", metavar="DIR", required=True, help="the SavedModel folder to write")
    fit.add_argument(
        "--parameters", nargs="+", metavar="NAME", help="those whose posterior is wanted"
    )
    fit.add_argument("--steps", type=_count, help="training steps")
    fit.add_argument("--preset", choices=["paper"], help="train the paper's own network")
    fit.add_argument(
        "--new-roman",
        action="store_true",
        help="train a ROMAN even if a shipped one covers the prior",
    )
    fit.add_argument("--psd", metavar="FILE", help="a noise curve in place of the default")
    fit.add_argument(
        "--band", nargs=2, type=_finite, metavar=("LOW", "HIGH"), help="the band in Hz"
    )
    fit.add_argument(
        "--detectors",
        nargs="+",
        metavar="NAME",
        help="for a ground-based prior (default: H1 L1 V1)",
    )
    fit.add_argument("--checkpoint", metavar="FILE", help="keep progress here, and resume from it")
    fit.add_argument(
        "--distribute",
        choices=["devices", "workers"],
        help="train on every local GPU, or on the workers in TF_CONFIG or Slurm",
    )
    fit.add_argument("--tensorboard", metavar="DIR", help="log the loss for TensorBoard")

    infer = command("infer", "Give the posterior of the signal in strain files.")
    infer.add_argument(
        "files", nargs="+", metavar="[DETECTOR=]FILE", help="strain, in time or frequency"
    )
    infer.add_argument(
        "--time",
        type=_finite,
        metavar="T",
        help="the coalescence time in seconds (GPS for ground-based data)",
    )
    infer.add_argument(
        "--psd",
        action="append",
        default=[],
        metavar="[DETECTOR=]FILE",
        help="a noise curve in place of an estimate",
    )
    infer.add_argument(
        "--channel",
        action="append",
        default=[],
        metavar="[DETECTOR=]NAME",
        help="the channel or column to read",
    )
    infer.add_argument(
        "--sample-rate", type=_finite, metavar="HZ", help="for samples without times"
    )
    infer.add_argument(
        "--start", type=_finite, metavar="T", help="the time of the first such sample"
    )
    infer.add_argument("--refine", action="store_true", help="give exact samples and the evidence")
    infer.add_argument("--samples", type=_count, metavar="N", help="effective samples for --refine")
    infer.add_argument("--prior", metavar="FILE", help="with --refine, reweight to this prior")
    infer.add_argument(
        "--out",
        metavar="FILE",
        help="with --refine, write the result: .h5, .csv, or .json for bilby",
    )
    for own in (fit, infer):
        own.add_argument(
            "--psd-kind",
            choices=["psd", "asd"],
            help="what the noise curves hold (default: told by size)",
        )

    info = command("info", "List the shipped models, or describe one model.", model=False)
    info.add_argument(
        "model", metavar="MODEL", nargs="?", help="a shipped model's name, or a model's folder"
    )

    check = command(
        "check", "Test a model's calibration on fresh simulations. Exits with 1 if it fails."
    )
    check.add_argument(
        "--signals",
        type=_count,
        default=1000,
        metavar="N",
        help="how many to simulate (default: 1000)",
    )

    forecast = command("forecast", "Give the distribution of measurement errors over a population.")
    forecast.add_argument(
        "--signals",
        type=_count,
        default=100_000,
        metavar="N",
        help="how many to simulate (default: 1e5)",
    )
    forecast.add_argument(
        "--population", metavar="FILE", help="a prior file (default: the model's prior)"
    )
    return top
