"""Writing a result in the form that `bilby.read_in_result` opens."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError, require
from tfpercival.io.files import PathLike, atomic_file

# bilby puts a tabulated prior on an even grid, which needs this many points to follow ours.
_TABLE_POINTS = 8000


def write_bilby_result(
    path: PathLike, samples: Mapping[str, FloatArray], figures: Mapping[str, Any]
) -> None:
    """Write a result's samples and its other fields. The noise evidence is taken as zero."""
    extension = Path(path).suffix[1:]
    if extension not in ("json", "hdf5"):
        raise InputError(f"{path} must end in .json or .hdf5, by which bilby tells the format.")
    bilby = require("bilby", "bilby")
    priors = _bilby_priors(bilby.core.prior, figures["provenance"]["prior"])
    for name, entry in figures["provenance"].get("extrinsic_prior", {}).items():
        kind = getattr(bilby.core.prior, entry["kind"])
        priors[name] = kind(minimum=entry["minimum"], maximum=entry["maximum"], name=name)
    for detector, splines in figures["provenance"].get("calibration", {}).items():
        priors.update(_calibration_priors(bilby.core.prior, detector, splines))
    free = [name for name in priors if not priors[name].is_fixed]
    # PESummary draws the calibration from columns that hold its nodes.
    nodes = {name: priors[name].peak for name in priors if re.match(r"recalib_\w+_frequency", name)}
    with atomic_file(path) as partial:
        result = bilby.core.result.Result(
            label=partial.stem,
            outdir=str(Path(path).parent),
            sampler="tfpercival",
            search_parameter_keys=free,
            fixed_parameter_keys=[name for name in priors if name not in free],
            priors=priors,
            posterior=require("pandas", "bilby").DataFrame({**samples, **nodes}),
            log_bayes_factor=figures["log_bayes_factor"],
            log_evidence=figures["log_bayes_factor"],
            log_noise_evidence=0.0,
            log_evidence_err=figures["log_bayes_factor_error"],
            use_ratio=True,
            parameter_labels=free,
            parameter_labels_with_unit=free,
            injection_parameters=figures["provenance"].get("truth"),
            meta_data={"tfpercival": json.dumps(figures), **_likelihood_of(figures["provenance"])},
        )
        folder = str(partial.parent)
        result.save_to_file(str(partial), outdir=folder, extension=extension, overwrite=True)


def _likelihood_of(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """The detectors and the waveform, in the place where bilby records them and PESummary looks."""
    detectors = provenance.get("data", {}).get("detectors", {})
    bands = {
        name: dict(zip(("minimum_frequency", "maximum_frequency"), used["band"], strict=True))
        for name, used in detectors.items()
    }
    arguments: dict[str, Any] = {}
    if named := re.search(r"LALSimulation (\w+) at ([\d.]+) Hz", provenance.get("waveform", "")):
        arguments = {"waveform_approximant": named[1], "reference_frequency": float(named[2])}
    return (
        {"likelihood": {"interferometers": bands, "waveform_arguments": arguments}} if bands else {}
    )


def _calibration_priors(module: Any, detector: str, splines: Mapping[str, Any]) -> dict[str, Any]:
    """A normal prior on the amplitude and the phase at each node, whose frequency is fixed."""
    priors = {}
    for node, frequency in enumerate(splines["nodes"]):
        name = f"recalib_{detector}_frequency_{node}"
        priors[name] = module.DeltaFunction(frequency, name)
        for row, kind in enumerate(("amplitude", "phase")):
            name = f"recalib_{detector}_{kind}_{node}"
            mean = splines["means"][row][node]
            deviation = splines["deviations"][row][node]
            if deviation:
                priors[name] = module.Gaussian(mean, deviation, name)
            else:
                priors[name] = module.DeltaFunction(mean, name)
    return priors


def _bilby_priors(module: Any, entries: Mapping[str, Any]) -> Any:
    """The entries of `Prior.to_json` as classes of `bilby.core.prior`, without any constraints."""
    priors = module.PriorDict()
    for name, entry in entries.items():
        if isinstance(entry, list):
            priors[name] = module.Uniform(*entry, name)
        elif not isinstance(entry, dict):
            priors[name] = module.DeltaFunction(entry, name)
        elif "constraint" not in entry:
            nodes = np.array(entry["nodes"])
            grid = np.linspace(nodes[0], nodes[-1], _TABLE_POINTS)
            cell = np.searchsorted(nodes[1:-1], grid)
            density = np.diff(entry["cdf"]) / np.diff(nodes)
            priors[name] = module.Interped(grid, density[cell], name=name)
    return priors
