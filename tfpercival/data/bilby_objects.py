"""Strain and noise curves from bilby's objects."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import NoiseCurve
from tfpercival.core.series import UNNAMED, Annotations, FrequencySeries, Series, TimeSeries
from tfpercival.data.detector_names import detector_in
from tfpercival.data.noise_curves import curve_by_size
from tfpercival.data.noise_levels import noise_levels

logger = logging.getLogger(__name__)

# With fewer seconds of data no curve can be estimated, so the interferometer's must serve.
_LEAST_TO_ESTIMATE = 20.0
# Noise that was drawn from a curve is within this factor of it between each pair of these
# frequencies in Hz, and has no line that stands out by the second factor.
_EDGES = (25.0, 50.0, 100.0, 200.0, 400.0)
_MATCH = 1.3
_LINE = 5.0
_NOISELESS = 0.1  # An injection without noise is mostly this much quieter than the curve.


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
    detector = detector_in(name)
    stored = getattr(data, "strain_data", data)
    # The public attributes make one domain from the other on demand, with a window or a mask.
    in_time = getattr(stored, "_time_domain_strain", None) is not None
    if not in_time and getattr(stored, "_frequency_domain_strain", True) is None:
        raise InputError(
            f"bilby's {name or 'interferometer'} holds no strain. Fill it first, as with "
            "set_strain_data_from_gwpy_timeseries, or leave it out."
        )
    start = float(stored.start_time)
    annotations = _band(stored)
    if in_time:
        dt = 1 / float(stored.sampling_frequency)
        return TimeSeries(stored.time_domain_strain, start, dt, UNNAMED, detector, annotations)
    strain = stored.frequency_domain_strain
    return FrequencySeries(stored.frequency_array, strain, UNNAMED, detector, start, annotations)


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
