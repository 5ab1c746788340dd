"""Exact samples and the evidence, and their ways into other tools."""

import csv
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError, require
from tfpercival.core.tables import Table, summarize
from tfpercival.core.warnings import Code, Message, WithWarnings
from tfpercival.io.bilby_results import write_bilby_result
from tfpercival.io.files import PathLike, atomic_file
from tfpercival.priors.names import unknown_name
from tfpercival.report.figures import corner_plot, sky_plot

# Format 2 added the codes of the warnings.
RESULT_VERSION = 2
_ATTRIBUTE = "tfpercival"
_LOG_DENSITIES = ("log_likelihood", "log_prior")


@dataclass(frozen=True, eq=False, repr=False)
class Result(WithWarnings):
    """What `model.refine` returns.

    Attributes:
        samples: Equal-weight samples of every parameter, derived ones included, with each one's
            `log_likelihood` (the ratio to noise alone) and `log_prior`.
        log_bayes_factor: Signal against Gaussian noise.
        log_bayes_factor_error: Its standard error.
        effective_sample_size: How many independent draws the samples are worth.
        efficiency: Effective sample size over draws, for the network's own first draws.
        pareto_k: The tail index of the importance weights. Above 0.7 they are heavy-tailed.
        method: "importance sampling"; where the network was a poor proposal, "tempering" or
            "adaptive importance sampling".
        warnings: Reasons to doubt the result, each with what to do.
        provenance: The model, data, prior, seed and library versions that made it.
    """

    samples: dict[str, FloatArray]
    log_bayes_factor: float
    log_bayes_factor_error: float
    effective_sample_size: float
    efficiency: float
    pareto_k: float
    method: str
    warnings: list[Message]
    provenance: dict[str, Any]

    def __repr__(self) -> str:
        return (
            f"{self.summary()}\n\nlog Bayes factor {self.log_bayes_factor:.3f} +/- "
            f"{self.log_bayes_factor_error:.3f}\n{self.effective_sample_size:.0f} effective "
            f"samples by {self.method}; efficiency {self.efficiency:.2f}, Pareto k "
            f"{self.pareto_k:.2f}"
        )

    def _figures(self) -> dict[str, Any]:
        figures = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "samples"}
        return figures | {"warning_codes": self.warning_codes}

    def _rows(self) -> FloatArray:
        return np.transpose(list(self.samples.values()))

    def summary(self) -> Table:
        """The mean, standard deviation, median and 90% interval of each source parameter."""
        return summarize({k: v for k, v in self._varying().items() if not k.startswith("recalib_")})

    def _varying(self) -> dict[str, FloatArray]:
        columns = {k: v for k, v in self.samples.items() if k not in _LOG_DENSITIES}
        return {k: v for k, v in columns.items() if np.ptp(v) > 1e-14 * abs(v).max()}

    def plot(
        self,
        path: PathLike | None = None,
        *,
        parameters: Sequence[str] | None = None,
        truths: Mapping[str, float] | None = None,
    ) -> Any:
        """A corner plot of `parameters`, by default the model's, as a Matplotlib figure."""
        varying = self._varying()
        names = parameters or [name for name in self.provenance["parameters"] if name in varying]
        for name in names:
            if name not in varying:
                raise unknown_name(name, varying)
        return corner_plot({name: self.samples[name] for name in names}, truths, path)

    def plot_sky(self, path: PathLike | None = None) -> Any:
        """A map of the sky position, for an event on the ground or in LISA's TDI data."""
        if not {"ra", "ecliptic_longitude"} & set(self.samples):
            raise InputError(
                "This result has no sky position. Only ground-based models and lisa-mbhb give one."
            )
        return sky_plot(self.samples, path)

    def to_pandas(self) -> Any:
        """The samples as a DataFrame, with the other figures in its `attrs`."""
        frame = require("pandas", "results").DataFrame(self.samples)
        frame.attrs.update(self._figures())
        return frame

    def to_arviz(self) -> Any:
        """The samples as one chain in ArviZ's posterior group, and their log density as `lp`."""
        arviz = require("arviz", "results")
        chain = {name: values[None] for name, values in self.samples.items()}
        groups = {"posterior": chain}
        if all(name in chain for name in _LOG_DENSITIES):
            groups["sample_stats"] = {"lp": chain.pop("log_likelihood") + chain.pop("log_prior")}
        is_old = arviz.__version__.startswith("0.")
        data = arviz.from_dict(**groups) if is_old else arviz.from_dict(groups)
        scalars = {k: v for k, v in self._figures().items() if isinstance(v, float | str)}
        data.posterior.attrs.update(scalars)
        return data

    def to_csv(self, path: PathLike) -> None:
        """Write the samples, with a header and every digit."""
        with atomic_file(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            # A spreadsheet would run a name that begins like a formula.
            writer.writerow(f"'{name}" if name[:1] in "=+-@\t\r" else name for name in self.samples)
            writer.writerows(self._rows().tolist())

    def to_bilby(self, path: PathLike) -> None:
        """Write a `.json` or `.hdf5` file that `bilby.read_in_result` opens."""
        write_bilby_result(path, self.samples, self._figures())

    def save(self, path: PathLike) -> None:
        """Write everything to an HDF5 file that `load_result` opens. It replaces only a result."""
        check_result_destination(path)
        header = {"format_version": RESULT_VERSION, "names": list(self.samples), **self._figures()}
        with atomic_file(path) as partial, h5py.File(partial, "w") as file:
            file.attrs[_ATTRIBUTE] = json.dumps(header)
            file.create_dataset("samples", data=self._rows(), fletcher32=True)


def check_result_destination(path: PathLike) -> None:
    """Refuse a path that holds a file other than a result, such as the strain itself."""
    if Path(path).is_file() and Path(path).stat().st_size:
        try:
            load_result(path)
        except InputError as error:
            raise InputError(
                f"{path} exists and is not a tfpercival result, so it was not replaced."
            ) from error


def load_result(path: PathLike) -> Result:
    """Open a file written by `Result.save`."""
    try:
        with h5py.File(path, "r") as file:
            header = json.loads(file.attrs[_ATTRIBUTE])
            version = header.pop("format_version")
            if version <= RESULT_VERSION:
                samples = dict(zip(header.pop("names"), file["samples"][()].T, strict=True))
                texts = header.pop("warnings")
                codes = header.pop("warning_codes", [Code.UNKNOWN] * len(texts))
                return Result(samples, warnings=list(map(Message, codes, texts)), **header)
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not a tfpercival result, or is damaged: {error}") from error
    raise InputError(
        f"{path} has result format {version}, but this release reads up to {RESULT_VERSION}. "
        "Upgrade tfpercival."
    )
