"""Strain and noise curves from the objects of gwpy, PyCBC and bilby, known by their attributes."""

import copy
import functools
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tfpercival.core.arrays import FloatArray
from tfpercival.core.errors import InputError, check_size
from tfpercival.core.noise_curves import NoiseCurve, Psd
from tfpercival.core.series import UNNAMED, Annotations, FrequencySeries, Series, TimeSeries
from tfpercival.data.detector_names import detector_in
from tfpercival.data.noise_curves import as_psd, curve_by_size
from tfpercival.data.strain.scales import noise_levels, with_guessed_scale

logger = logging.getLogger(__name__)

# With fewer seconds of data no curve can be estimated, so the interferometer's must serve.
_LEAST_TO_ESTIMATE = 20.0
# Noise that was drawn from a curve is within this factor of it between each pair of these
# frequencies in Hz, and has no line that stands out by the second factor.
_EDGES = (25.0, 50.0, 100.0, 200.0, 400.0)
_MATCH = 1.3
_LINE = 5.0
_NOISELESS = 0.1  # An injection without noise is mostly this much quieter than the curve.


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


def bilby_series(data: Any) -> Series:
    """Convert an interferometer or its strain data, with its band and any noise curve."""
    series = _strain(data)
    density = getattr(data, "power_spectral_density", None)
    if not hasattr(density, "psd_array"):
        return series
    curve = bilby_curve(density, f"The noise curve of bilby's {data.name}")
    if _is_design_curve(density) and _contradicts(series, curve):
        logger.info("%s is a design curve that the data do not follow, and is not used", curve.name)
        return series
    return replace(series, annotations=replace(series.annotations, psd=curve))


def bilby_curve(density: Any, name: str = "bilby's noise curve") -> NoiseCurve:
    """Convert a `PowerSpectralDensity`, which has `psd_array` even if it was given an ASD."""
    return curve_by_size(density.frequency_array, density.psd_array, name)


def _strain(data: Any) -> Series:
    """The strain, in the domain in which it was filled."""
    name = getattr(data, "name", "")
    # bilby makes either domain from the other on demand, and keeps it in the object.
    stored = copy.deepcopy(getattr(data, "strain_data", data))
    try:
        in_time = stored.time_domain_strain
    except ValueError:
        raise InputError(
            f"bilby's {name or 'interferometer'} holds no strain. Fill it first, as with "
            "set_strain_data_from_gwpy_timeseries, or leave it out."
        ) from None
    start, rate = float(stored.start_time), float(stored.sampling_frequency)
    detector, band = detector_in(name), _band(stored)
    in_frequency = stored.frequency_domain_strain
    # On the way from time to frequency it applies a window, so only the other way can be retraced.
    retraced = np.fft.irfft(in_frequency) * rate
    if np.array_equal(in_time, retraced, equal_nan=True):
        return FrequencySeries(stored.frequency_array, in_frequency, UNNAMED, detector, start, band)
    return TimeSeries(in_time, start, 1 / rate, UNNAMED, detector, band)


def _band(stored: Any) -> Annotations:
    notches = getattr(stored, "notch_list", None) or ()
    return Annotations(
        low=float(getattr(stored, "minimum_frequency", 0)),
        high=float(getattr(stored, "maximum_frequency", np.inf)),
        notches=tuple((notch.minimum_frequency, notch.maximum_frequency) for notch in notches),
    )


def _is_design_curve(density: Any) -> bool:
    """Whether it comes with bilby. Every new interferometer has such a one, whatever its data."""
    file = getattr(density, "psd_file", None) or getattr(density, "asd_file", None)
    return file is not None and Path(file).parent.parts[-2:] == ("detector", "noise_curves")


def _contradicts(series: Series, curve: NoiseCurve) -> bool:
    """Whether the data hold noise of another shape, and enough of it to estimate that shape."""
    series = series if isinstance(series, TimeSeries) else series.in_time()
    if series.end - series.start < _LEAST_TO_ESTIMATE:
        return False
    levels = noise_levels(series, curve, min(_EDGES), min(max(_EDGES), 0.4 / series.dt))
    if not levels.median() > _NOISELESS:
        return False
    octaves = np.array(list(map(levels.median, _EDGES, _EDGES[1:])))
    return bool(np.any(abs(np.log(octaves)) > np.log(_MATCH)) or levels.ratios.max() > _LINE)
