"""Strain and noise curves from the objects of gwpy, PyCBC and bilby, known by their attributes."""

import re
from typing import Any

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve, Psd
from tfpercival.core.series import FrequencySeries, Series, TimeSeries

_NAME = "The strain"


def detector_in(text: Any) -> str | None:
    """The detector that a channel or a file name mentions, if it is exactly one."""
    found = set(re.findall(r"(?<![A-Za-z0-9])([HLVKG]1)(?![A-Za-z0-9])", str(text)))
    # GWOSC's file names carry the data's version, as in H-H1_LOSC_16_V1, which is not Virgo.
    prefix = re.match(r"[HLVKG]-([HLVKG]1)_", str(text))
    return prefix[1] if prefix else found.pop() if len(found) == 1 else None


def as_series(data: Any) -> Series | None:
    """`data` as a series if it is ours or another library's, and otherwise `None`."""
    if isinstance(data, Series):
        return data
    if hasattr(data, "frequency_domain_strain"):  # bilby
        detector = detector_in(getattr(data, "name", ""))
        # bilby makes a time series on demand, even of a band-limited spectrum.
        if getattr(getattr(data, "strain_data", data), "_time_domain_strain", None) is not None:
            return TimeSeries(
                data.time_domain_strain,
                float(data.start_time),
                1 / float(data.sampling_frequency),
                _NAME,
                detector,
            )
        return FrequencySeries(
            data.frequency_array,
            data.frequency_domain_strain,
            _NAME,
            detector,
            float(data.start_time),
        )
    if hasattr(data, "xunit"):  # gwpy
        detector = detector_in(f"{data.name} {data.channel}")
        if data.xunit.is_equivalent("s"):
            return TimeSeries(
                data.value,
                float(data.x0.to_value("s")),
                float(data.dx.to_value("s")),
                _NAME,
                detector,
            )
        return FrequencySeries(
            data.xindex.to_value("Hz"),
            data.value,
            _NAME,
            detector,
            0.0 if data.epoch is None else float(data.epoch.gps),
        )
    if type(data).__module__.startswith("pycbc"):
        if type(data).__name__ == "TimeSeries":
            return TimeSeries(data.numpy(), float(data.start_time), float(data.delta_t))
        return FrequencySeries(
            np.arange(len(data)) * float(data.delta_f), data.numpy(), epoch=float(data.epoch or 0)
        )
    return None


def as_noise_curve(curve: Any) -> Psd | None:
    """A function of frequency from another library's PSD, a pair of arrays or a function."""
    if curve is None or isinstance(curve, NoiseCurve):
        return curve
    if hasattr(curve, "psd_array"):  # bilby
        return NoiseCurve(curve.frequency_array, curve.psd_array)
    if isinstance(series := as_series(curve), FrequencySeries):
        return NoiseCurve(series.frequencies, series.strain.real)
    if isinstance(curve, tuple) and len(curve) == 2:
        return NoiseCurve(*curve)
    if not callable(curve):
        raise InputError(
            "A psd is a file, a NoiseCurve, (frequencies, values) or a function, not a "
            f"{type(curve).__name__}."
        )
    return curve
