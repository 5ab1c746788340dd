"""Each detector's strain and noise curve, from whatever a user gives."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import Psd
from tfpercival.core.series import TimeSeries
from tfpercival.io.noise_curves import read_noise_curve
from tfpercival.io.objects import as_noise_curve, as_series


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
