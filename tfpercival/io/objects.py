"""Strain and noise curves from the objects of gwpy, PyCBC and bilby, known by their attributes."""

import re
from typing import Any

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve, Psd
from tfpercival.core.series import FrequencySeries, Series, TimeSeries

_NAME = "The strain"
_DETECTOR = re.compile(r"(?<![A-Za-z0-9])[HLVKG]1(?![A-Za-z0-9])")  # \b would miss H1_asd.
# GWOSC's file names carry the data's version, as in H-H1_LOSC_16_V1, which is not Virgo.
_GWOSC_PREFIX = re.compile(r"[HLVKG]-(?P<detector>[HLVKG]1)_")


def detector_in(text: Any) -> str | None:
    """Find the detector that a channel or a file name mentions, if it is exactly one."""
    if prefix := _GWOSC_PREFIX.match(str(text)):
        return prefix["detector"]
    found = set(_DETECTOR.findall(str(text)))
    return found.pop() if len(found) == 1 else None


def as_series(data: Any) -> Series | None:
    """Give `data` as a series if it is ours or another library's, and otherwise `None`."""
    if isinstance(data, Series):
        return data
    if hasattr(data, "frequency_domain_strain"):
        return _from_bilby(data)
    if hasattr(data, "xunit"):
        return _from_gwpy(data)
    if type(data).__module__.startswith("pycbc"):
        return _from_pycbc(data)
    return None


def _from_bilby(data: Any) -> Series:
    """Convert an interferometer or its strain data, in the domain in which it was filled."""
    detector = detector_in(getattr(data, "name", ""))
    strain_data = getattr(data, "strain_data", data)
    # The public attribute makes a time series on demand, even of a band-limited spectrum.
    if getattr(strain_data, "_time_domain_strain", None) is not None:
        start = float(data.start_time)
        dt = 1 / float(data.sampling_frequency)
        return TimeSeries(data.time_domain_strain, start, dt, _NAME, detector)
    return FrequencySeries(
        data.frequency_array, data.frequency_domain_strain, _NAME, detector, float(data.start_time)
    )


def _from_gwpy(data: Any) -> Series:
    detector = detector_in(f"{data.name} {data.channel}")
    if data.xunit.is_equivalent("s"):
        start = float(data.x0.to_value("s"))
        return TimeSeries(data.value, start, float(data.dx.to_value("s")), _NAME, detector)
    frequencies = data.xindex.to_value("Hz")
    epoch = 0.0 if data.epoch is None else float(data.epoch.gps)
    return FrequencySeries(frequencies, data.value, _NAME, detector, epoch)


def _from_pycbc(data: Any) -> Series:
    if type(data).__name__ == "TimeSeries":
        return TimeSeries(data.numpy(), float(data.start_time), float(data.delta_t))
    frequencies = np.arange(len(data)) * float(data.delta_f)
    return FrequencySeries(frequencies, data.numpy(), epoch=float(data.epoch or 0))


def as_noise_curve(curve: Any) -> Psd | None:
    """Make a function of frequency of another library's PSD, a pair of arrays or a function."""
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
