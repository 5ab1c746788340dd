"""From whatever a user gives to the coefficients that the network reads."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.signal
import scipy.special

from tfpercival.core.arrays import FloatArray, finite_array
from tfpercival.core.band import frequency_range
from tfpercival.core.errors import InputError
from tfpercival.core.series import FrequencySeries, TimeSeries
from tfpercival.core.times import gps_seconds
from tfpercival.core.warnings import Message
from tfpercival.data.strain.objects import as_series
from tfpercival.data.strain.scales import at_other_scale, favours_other_scale
from tfpercival.instruments.spectra import planck_window
from tfpercival.networks.runtime import TrainedNetwork
from tfpercival.paper.checks import noise_warnings
from tfpercival.paper.projection import WhitenedStrain, project_onto_basis, whitened_band
from tfpercival.waveforms.roman.reduced import Roman

# A taper lasts at least and at most this many periods of the band's lowest frequency. Noise
# below the band can be a million times as strong, and a shorter taper would leak it in.
_TAPER_PERIODS = (6.0, 40.0)


class Signals(NamedTuple):
    """Conditioned data.

    Attributes:
        coefficients: Shape (*batch, d).
        warnings: About the noise.
        white: The strain that the coefficients came from, if the user gave one series.
        origin: The data's name and time, for a result to record.
    """

    coefficients: FloatArray
    warnings: list[Message]
    white: WhitenedStrain | None
    origin: dict[str, Any]


def condition_signals(network: TrainedNetwork, data: Any, time: float | None) -> Signals:
    """Take a series in time or in frequency, a list of them, or coefficients."""
    if isinstance(data, Mapping):
        data = _only_channel(data, network.name)
    if time is not None and not np.ndim(time):
        time = gps_seconds(time)
    origin = {"name": getattr(data, "name", None), "time": time}
    if isinstance(data, list | tuple) and data and as_series(data[0]) is not None:
        # Each item's strain is let go at once, so that a long list takes little memory.
        parts = [condition_signals(network, item, time)._replace(white=None) for item in data]
        messages = [message for part in parts for message in part.warnings]
        return Signals(np.stack([part.coefficients for part in parts]), messages, None, origin)
    series = as_series(data)
    if series is None:
        return Signals(_given_coefficients(network, data, time), [], None, origin)
    kept = 1.0
    if isinstance(series, TimeSeries):
        series, kept = _to_frequency_series(series, time, network.roman)
    elif time is not None:
        delay = finite_array(time, "time") - series.epoch
        shifted = series.strain * np.exp(2j * np.pi * series.frequencies * delay)
        series = replace(series, strain=shifted)
    white = _whitened(network, series)
    coefficients = project_onto_basis(network.roman, white)
    is_gaussian = not network.metadata["recorded_noise"]
    messages = noise_warnings(white, coefficients, kept) if is_gaussian else []
    return Signals(coefficients, messages, white, origin)


def _only_channel(data: Mapping[Any, Any], model: str) -> Any:
    if len(data) != 1:
        raise InputError(
            f"{model} takes one channel, but was given {', '.join(map(str, data)) or 'none'}. "
            "Pick one."
        )
    return next(iter(data.values()))


def _whitened(network: TrainedNetwork, series: FrequencySeries) -> WhitenedStrain:
    """The whitened band. Where the spectrum's scale was guessed, its noise has the last word."""
    white = whitened_band(network.roman, series, network.name)
    if series.annotations.other_scale == 1:
        return white
    level = float(np.median(abs(white.strain.real)) / scipy.special.ndtri(0.75))
    if favours_other_scale(series, level):
        return whitened_band(network.roman, at_other_scale(series), network.name)
    return white


def _given_coefficients(network: TrainedNetwork, data: Any, time: float | None) -> FloatArray:
    if time is not None:
        raise InputError("time applies to strain, but these data are coefficients.")
    if isinstance(data, np.ndarray) and np.iscomplexobj(data):
        raise InputError(
            "These data are complex. For strain, call model.project(strain, frequencies) first."
        )
    return network.checked(data, "The coefficients")


def _to_frequency_series(
    series: TimeSeries, time: float | None, roman: Roman
) -> tuple[FrequencySeries, float]:
    """Taper the stretch around a coalescence, and transform it with time zero at `time`.

    The taper is 1 wherever one of ROMAN's signals can be, so no window factor is applied.

    Returns:
        The series, and the share of the noise power that the taper left in it.
    """
    band = roman.band
    if time is None or not np.isfinite(time):
        raise InputError(
            f"{series.name} is a time series, so the coalescence time is needed: give --time, or "
            "time=."
        )
    if 0.5 / series.dt < band.high:
        raise InputError(
            f"{series.name} is sampled every {series.dt:g} s and so ends at {0.5 / series.dt:.4g} "
            f"Hz, but the model needs {frequency_range(band.low, band.high)}."
        )
    shortest, longest = (periods / band.low for periods in _TAPER_PERIODS)
    begin, end = (time + offset for offset in _time_span(roman))
    # Beyond one period of the model's grid, more data add nothing.
    spare = max((1 / band.df - (end - begin)) / 2, longest)
    times, strain = _samples_between(series, begin - spare, end + spare)
    gaps = times[~np.isfinite(strain)]
    _require_data(series, gaps, time, begin - shortest, end + shortest)
    first = gaps[gaps < begin].max(initial=begin - spare)
    last = gaps[gaps > end].min(initial=end + spare)
    kept = (times > first) & (times < last)
    times = times[kept]
    rise = int(min(begin - times[0], longest) / series.dt)
    fall = int(min(times[-1] - end, longest) / series.dt)
    window = planck_window(len(times), rise, fall)
    length = max(len(times), round(1 / (band.df * series.dt)))
    frequencies = np.fft.rfftfreq(length, series.dt)
    spectrum = series.dt * np.fft.rfft(window * scipy.signal.detrend(strain[kept]), length)
    spectrum *= np.exp(2j * np.pi * frequencies * (time - times[0]))
    return FrequencySeries(frequencies, spectrum, series.name), float(np.sum(window**2) / length)


def _samples_between(
    series: TimeSeries, first: float, last: float
) -> tuple[FloatArray, FloatArray]:
    """The times and the strain of a stretch, without touching the rest of a long series."""
    indices = (np.array([first, last]) - series.start) / series.dt + [0, 1]
    start, stop = np.clip(indices, 0, len(series.strain)).astype(int)
    return series.start + series.dt * np.arange(start, stop), series.strain[start:stop]


def _require_data(
    series: TimeSeries, gaps: FloatArray, time: float, first: float, last: float
) -> None:
    """Refuse a series that is not whole from `first` to `last`."""
    if first < series.start or last > series.end:
        raise InputError(
            f"{series.name} runs from {series.start:.12g} to {series.end:.12g} s, but a "
            f"coalescence at {time:.12g} s needs data from {first:.0f} to {last:.0f} s."
        )
    near = gaps[(gaps > first) & (gaps < last)]
    if near.size:
        raise InputError(
            f"{series.name} has {len(near)} NaN or infinite samples around the signal, the first "
            f"at {near[0]:.12g} s."
        )


def _time_span(roman: Roman) -> tuple[float, float]:
    """The earliest and latest times, from the coalescence, at which ROMAN's signals are in band.

    A signal passes the frequency f at the time (d phase / df) / (2 pi).
    """
    weights, _ = roman.phase_and_amplitude_weights(roman.array("chosen"))
    times = np.diff(weights.numpy() @ roman.array("phase_modes")) / (2 * np.pi * roman.band.df)
    return float(min(times.min(), 0)), float(max(times.max(), 0))
