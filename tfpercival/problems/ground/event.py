"""An event: the strain that a user gives for each detector, and what the search finds in it."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tfpercival.core.arrays import ComplexArray, FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import Psd
from tfpercival.core.protocols import Observation
from tfpercival.core.series import TimeSeries
from tfpercival.instruments.responses import DetectorNetwork
from tfpercival.instruments.spectra import Spectra, whitened_series
from tfpercival.io.noise_curves import read_noise_curve
from tfpercival.io.objects import as_noise_curve, as_series
from tfpercival.networks.summary import BestPeak
from tfpercival.problems.ground.conditioning import Segment
from tfpercival.problems.ground.search import Template, Triggers
from tfpercival.problems.protocols import FittedStrain


def by_detector(
    data: Any, psd: Any, known: Collection[str]
) -> dict[str, tuple[TimeSeries, Psd | None]]:
    """Each detector's strain and noise curve, in the order of `known`.

    Args:
        data: A series, a list of them, or a mapping from names.
        psd: One curve for all, a mapping from names, or `None`.
    """
    found: dict[str, TimeSeries] = {}
    for label, item in _labelled(data):
        series = _time_series(item)
        name = _detector_of(series, label, known)
        if name in found:
            raise InputError(f"{found[name].name} and {series.name} are both from {name}.")
        is_unnamed = series.name == "The strain"
        found[name] = replace(series, name=f"The {name} strain") if is_unnamed else series
    if not found:
        raise InputError("No strain was given.")
    names = [name for name in known if name in found]
    curves = psd if isinstance(psd, Mapping) else dict.fromkeys(names, psd)
    if extra := [name for name in curves if name not in names]:
        raise InputError(
            f"A noise curve was given for {extra[0]}, but there is strain only from "
            f"{', '.join(names)}."
        )
    return {name: (found[name], _curve(curves.get(name), name)) for name in names}


def _curve(curve: Any, detector: str) -> Psd | None:
    if isinstance(curve, str | Path):
        return read_noise_curve(curve, detector=detector)
    return as_noise_curve(curve)


def _labelled(data: Any) -> list[tuple[str | None, Any]]:
    if isinstance(data, Mapping):
        return list(data.items())
    is_list = isinstance(data, Sequence) and not isinstance(data, str)
    return [(None, item) for item in (data if is_list else [data])]


def _time_series(item: Any) -> TimeSeries:
    series = as_series(item)
    if series is None:
        raise InputError(
            "A ground-based model needs each detector's strain as `read` returns it, not a "
            f"{type(item).__name__}."
        )
    return series if isinstance(series, TimeSeries) else series.in_time()


def _detector_of(series: TimeSeries, label: str | None, known: Collection[str]) -> str:
    if label and series.detector and label != series.detector:
        raise InputError(
            f"{series.name} says that it is from {series.detector}, but was given as {label}."
        )
    name = label or series.detector
    if name is None:
        raise InputError(
            f"{series.name} does not name its detector. Give it as H1=FILE, or as "
            f"{{'H1': strain}} in Python."
        )
    if name not in known:
        raise InputError(f"{series.name} is from {name}, but this model serves {', '.join(known)}.")
    return name


@dataclass(frozen=True, eq=False)
class Event:
    """What the search found. Every part has the detectors in the same order.

    Attributes:
        instrument: The detectors that have data, and the GPS time that is zero in them.
        peak: The network's report of the peak that `template` lies on.
    """

    instrument: DetectorNetwork
    segments: list[Segment]
    spectra: Spectra
    triggers: Triggers
    template: Template
    peak: BestPeak

    def describe(self) -> dict[str, Any]:
        """The time, and the name and checksum of each detector's data, for a result to record."""
        detectors = {}
        for detector, segment in zip(self.instrument.detectors, self.segments, strict=True):
            checksum = hashlib.sha256(np.r_[segment.strain, segment.weights].tobytes()).hexdigest()
            detectors[detector.name] = {"name": segment.name, "sha256": checksum}
        return {"time": self.instrument.time, "detectors": detectors}

    def fitted_strain(self) -> FittedStrain:
        times = self.segments[0].times
        order = np.argsort(times)

        def whitened(strains: ComplexArray) -> FloatArray:
            return np.array(list(map(whitened_series, strains, self.spectra.weights)))[:, order]

        return FittedStrain(
            channels=[detector.name for detector in self.instrument.detectors],
            time=self.instrument.time,
            times=times[order],
            data=whitened(self.spectra.strain),
            fit=whitened(self.template.strains),
            arrival=self.template.times[0],
        )


@dataclass(frozen=True, eq=False)
class EventObservation(Observation):
    event: Event
