"""From whatever a user gives to the coefficients that the network reads."""

from typing import Any, NamedTuple

import numpy as np

from tfpercival.core.arrays import FloatArray, finite_array
from tfpercival.core.errors import InputError
from tfpercival.core.series import FrequencySeries, TimeSeries
from tfpercival.io.objects import as_series
from tfpercival.networks.trained import TrainedNetwork
from tfpercival.problems.channel.checks import noise_warnings
from tfpercival.problems.channel.fourier import to_frequency_series
from tfpercival.problems.channel.projection import project_onto_basis
from tfpercival.problems.channel.whitening import WhitenedStrain, whitened_band


class Signals(NamedTuple):
    """Conditioned data.

    Attributes:
        coefficients: Shape (*batch, d).
        warnings: About the noise.
        white: The strain that the coefficients came from, if the user gave one series.
        origin: The data's name and time, for a result to record.
    """

    coefficients: FloatArray
    warnings: list[str]
    white: WhitenedStrain | None
    origin: dict[str, Any]


def condition_signals(network: TrainedNetwork, data: Any, time: float | None) -> Signals:
    """Take a series in time or in frequency, a list of them, or coefficients."""
    origin = {"name": getattr(data, "name", None), "time": time}
    if isinstance(data, list | tuple) and data and as_series(data[0]) is not None:
        parts = [condition_signals(network, item, time)._replace(white=None) for item in data]
        messages = [message for part in parts for message in part.warnings]
        return Signals(np.stack([part.coefficients for part in parts]), messages, None, origin)
    series = as_series(data)
    if series is None:
        return Signals(_given_coefficients(network, data, time), [], None, origin)
    kept = 1.0
    if isinstance(series, TimeSeries):
        series, kept = to_frequency_series(series, time, network.roman)
    elif time is not None:
        delay = finite_array(time, "time") - series.epoch
        shifted = series.strain * np.exp(2j * np.pi * series.frequencies * delay)
        series = FrequencySeries(series.frequencies, shifted, series.name)
    white = whitened_band(network.roman, series, network.name)
    coefficients = project_onto_basis(network.roman, white)
    is_gaussian = not network.metadata["recorded_noise"]
    messages = noise_warnings(white, coefficients, kept) if is_gaussian else []
    return Signals(coefficients, messages, white, origin)


def _given_coefficients(network: TrainedNetwork, data: Any, time: float | None) -> FloatArray:
    if time is not None:
        raise InputError("time applies to strain, but these data are coefficients.")
    if isinstance(data, np.ndarray) and np.iscomplexobj(data):
        raise InputError(
            "These data are complex. For strain, call model.project(strain, frequencies) first."
        )
    return network.checked(data, "The coefficients")
