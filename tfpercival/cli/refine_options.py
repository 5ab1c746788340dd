"""The options of a command that become arguments of `refine`."""

import pkgutil
import runpy
from argparse import Namespace
from typing import Any

from tfpercival.cli.inputs import by_detector, for_each
from tfpercival.cli.shared import read_source_prior
from tfpercival.core.errors import InputError
from tfpercival.data.calibration import check_corrections, read_envelope
from tfpercival.priors.ground import neutron_star_prior
from tfpercival.priors.prior import Prior


def refine_settings(options: Namespace, data: Any) -> dict[str, Any]:
    """The arguments of `refine` that the options set. Their files are checked here."""
    settings: dict[str, Any] = {}
    if options.samples is not None:
        settings["effective_sample_size"] = options.samples
    if options.prior:
        settings["prior"] = prior_named(options.prior)
    if options.waveform:
        settings["waveform"] = waveform_named(options.waveform)
    if envelopes := by_detector(options.calibration, "--calibration"):
        if None in envelopes:
            raise InputError("--calibration needs its detector: --calibration H1=FILE.")
        for path in envelopes.values():
            read_envelope(path)
        settings["calibration"] = envelopes
    if ways := by_detector(options.calibration_correction, "--calibration-correction"):
        check_corrections(ways.values())
        usual = dict.fromkeys(envelopes, ways.pop(None)) if None in ways else {}
        settings["calibration_correction"] = usual | ways
    if given := by_detector(options.minimum_frequency, "--minimum-frequency"):
        lows = {detector: _hertz(text) for detector, text in given.items()}
        settings["minimum_frequency"] = for_each(lows, data) if isinstance(data, list) else lows
    return settings


def prior_named(argument: str) -> Prior:
    """That of a file or, for "low-spin", the one that suits the Galaxy's pairs of stars."""
    if argument == "low-spin":
        return neutron_star_prior(spin=0.05)
    return read_source_prior(argument, may_have_host=True)


def waveform_named(argument: str) -> Any:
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
