"""Matches what a user gives as strain and as noise curves to the detectors of a model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import Psd
from tfpercival.core.series import TimeSeries
from tfpercival.io.noise_curves import read_noise_curve
from tfpercival.io.objects import as_noise_curve, as_series


def series_by_detector(data: Any, known: Collection[str]) -> dict[str, TimeSeries]:
    """Name each detector's strain. `data` is a series, a list of them, or a mapping from names."""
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
    return {name: found[name] for name in known if name in found}


def curves_by_detector(psd: Any, names: Sequence[str]) -> dict[str, Psd | None]:
    """Each detector's noise curve. `psd` is one for all, a mapping from names, or `None`."""
    given = psd if isinstance(psd, Mapping) else dict.fromkeys(names, psd)
    if extra := [name for name in given if name not in names]:
        raise InputError(
            f"A noise curve was given for {extra[0]}, but there is strain only from "
            f"{', '.join(names)}."
        )
    return {name: _curve(given.get(name), name) for name in names}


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
