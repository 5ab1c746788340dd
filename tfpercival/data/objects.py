"""Strain and noise curves from the objects of gwpy, PyCBC and bilby, known by their attributes."""

import functools
from typing import Any

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError
from tfpercival.core.limits import check_size
from tfpercival.core.noise_curves import NoiseCurve, Psd
from tfpercival.core.series import UNNAMED, FrequencySeries, Series, TimeSeries
from tfpercival.data.bilby_objects import bilby_curve, bilby_series
from tfpercival.data.detector_names import detector_in
from tfpercival.data.gwpy_spectra import with_guessed_scale
from tfpercival.data.noise_curves import as_psd, curve_by_size


def as_series(data: Any) -> Series | None:
    """Give `data` as a series if it is ours or another library's, and otherwise `None`."""
    if isinstance(data, Series):
        return data
    # `hasattr` would run the property, which computes a transform or raises.
    if "frequency_domain_strain" in dir(data):
        return bilby_series(data)
    if hasattr(data, "xunit"):
        return _from_gwpy(data)
    if type(data).__module__.startswith("pycbc"):
        return _from_pycbc(data)
    return None


def _from_gwpy(data: Any) -> Series:
    check_size(UNNAMED, len(data))
    detector = detector_in(f"{data.name} {data.channel}")
    if data.xunit.is_equivalent("s"):
        start = float(data.x0.to_value("s"))
        return TimeSeries(data.value, start, _gwpy_step(data), UNNAMED, detector)
    frequencies = data.xindex.to_value("Hz")
    epoch = 0.0 if data.epoch is None else float(data.epoch.gps)
    series = FrequencySeries(frequencies, data.value, UNNAMED, detector, epoch)
    if str(data.unit) in ("", "strain"):
        return with_guessed_scale(series, has_epoch=data.epoch is not None)
    return series


def _gwpy_step(data: Any) -> float:
    try:
        return float(data.dx.to_value("s"))
    except ValueError:
        raise InputError(f"{UNNAMED} is not evenly sampled. Fill its gaps with NaN.") from None


def _from_pycbc(data: Any) -> Series:
    check_size(UNNAMED, len(data))
    if type(data).__name__ == "TimeSeries":
        return TimeSeries(data.numpy(), float(data.start_time), float(data.delta_t))
    frequencies = np.arange(len(data)) * float(data.delta_f)
    return FrequencySeries(frequencies, data.numpy(), epoch=float(data.epoch or 0))


def as_noise_curve(curve: Any) -> Psd | None:
    """Make a PSD of another library's curve, a pair of arrays or a function. Any may be an ASD."""
    if curve is None or isinstance(curve, NoiseCurve):
        return curve
    if hasattr(curve, "psd_array"):
        return bilby_curve(curve)
    if isinstance(series := as_series(curve), FrequencySeries):
        return curve_by_size(series.frequencies, series.strain)
    if isinstance(curve, tuple | list) and len(curve) == 2:
        return curve_by_size(*curve)
    if not callable(curve):
        raise InputError(
            "A psd is a file, a NoiseCurve, (frequencies, values) or a function, not a "
            f"{type(curve).__name__}."
        )
    return functools.partial(_psd_from, curve)


def _psd_from(function: Psd, frequencies: FloatArray) -> FloatArray:
    return as_psd(np.asarray(function(frequencies), float))
