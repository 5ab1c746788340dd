"""From a time series with steeply coloured noise to a frequency series."""

import numpy as np
import scipy.signal
import scipy.special

from tfpercival.core.band import Band, frequency_range
from tfpercival.core.errors import InputError
from tfpercival.core.series import FrequencySeries, TimeSeries
from tfpercival.instruments.tapers import smooth_step

# A taper lasts at least and at most this many periods of the band's lowest frequency. Noise
# below the band can be a million times as strong, and a shorter taper would leak it in.
_TAPER_PERIODS = (6.0, 40.0)


def to_frequency_series(
    series: TimeSeries, time: float | None, band: Band, span: tuple[float, float]
) -> tuple[FrequencySeries, float]:
    """Taper the stretch around a coalescence, and transform it with time zero at `time`.

    The taper is 1 wherever a signal can be, so no window factor is applied.

    Args:
        span: The earliest and latest times, relative to the coalescence, at which signals sound.

    Returns:
        The series, and the share of the noise power that the taper left in it.
    """
    name = series.name
    if time is None or not np.isfinite(time):
        raise InputError(
            f"{name} is a time series, so the coalescence time is needed: give --time, or time=."
        )
    if 0.5 / series.dt < band.high:
        raise InputError(
            f"{name} is sampled every {series.dt:g} s and so ends at {0.5 / series.dt:.4g} Hz, but "
            f"the model needs {frequency_range(band.low, band.high)}."
        )
    shortest, longest = (periods / band.low for periods in _TAPER_PERIODS)
    begin, end = time + span[0], time + span[1]
    times = series.start + series.dt * np.arange(len(series.strain))
    if begin - shortest < series.start or end + shortest > series.end:
        raise InputError(
            f"{name} runs from {series.start:.12g} to {series.end:.12g} s, but a coalescence at "
            f"{time:.12g} s needs data from {begin - shortest:.0f} to {end + shortest:.0f} s."
        )
    gaps = times[~np.isfinite(series.strain)]
    if (near := gaps[(gaps > begin - shortest) & (gaps < end + shortest)]).size:
        raise InputError(
            f"{name} has {len(near)} NaN or infinite samples around the signal, the first at "
            f"{near[0]:.12g} s."
        )
    # Beyond one period of the model's grid, more data add nothing.
    spare = max((1 / band.df - (end - begin)) / 2, longest)
    first = max(gaps[gaps < begin].max(initial=-np.inf), begin - spare)
    last = min(gaps[gaps > end].min(initial=np.inf), end + spare)
    kept = (times > first) & (times < last)
    times, strain = times[kept], scipy.signal.detrend(series.strain[kept])
    rise, fall = (
        int(min(room, longest) / series.dt) for room in (begin - times[0], times[-1] - end)
    )
    window = np.r_[smooth_step(rise), np.ones(len(times) - rise - fall), smooth_step(fall)[::-1]]
    length = max(len(times), round(1 / (band.df * series.dt)))
    frequencies = np.fft.rfftfreq(length, series.dt)
    shift = np.exp(2j * np.pi * frequencies * (time - times[0]))
    spectrum = series.dt * np.fft.rfft(window * strain, length) * shift
    return FrequencySeries(frequencies, spectrum, name), float(np.sum(window**2) / length)
