"""An event: several detectors' conditioned data, and the waveform that fits them best."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tfpercival.core.errors import InputError
from tfpercival.core.noise_curves import Psd
from tfpercival.core.series import TimeSeries
from tfpercival.instruments.detectors import Detector
from tfpercival.io.noise_curves import read_noise_curve
from tfpercival.io.objects import as_noise_curve, as_series
from tfpercival.problems.ground.conditioning import PROTECTED, Segment
from tfpercival.problems.ground.glitches import THRESHOLD, whitened
from tfpercival.problems.ground.search import DETECTOR_WINDOW, TIME_WINDOW, Match

# With each further detector, noise alone reaches a higher SNR.
_LEAST_SNR = (6.6, 7.2, 7.7, 8.2)
_MOST_TENSION = 4.0
_LOUDER = 1.05
# The share of the signal's power that may be missing from the data without a warning.
_MOST_LOST = 0.02


@dataclass(frozen=True, eq=False)
class Event:
    """What the search found, with each detector's data in the same order."""

    detectors: list[Detector]
    segments: list[Segment]
    match: Match
    time: float

    def doubts(self, tension: float, most_snr: float, when: float, louder: float) -> list[str]:
        """Warnings about the data and the fit.

        Args:
            tension: The peak's distance from the prior, in standard deviations.
            when, louder: The time of the loudest signal nearby, and its SNR over the match's.
        """
        messages = [message for segment in self.segments for message in segment.warnings]
        snr = self.match.snr
        if abs(when) > DETECTOR_WINDOW and louder > _LOUDER and louder * snr > _LEAST_SNR[-1]:
            messages.append(
                f"A louder signal, of SNR about {louder * snr:.0f}, lies {when:+.2f} s from the "
                f"given time and outside the prior. Use the time {self.time + when:.2f}."
            )
        if snr < _LEAST_SNR[min(len(self.segments), len(_LEAST_SNR)) - 1]:
            return [
                *messages,
                (
                    f"No signal was found: the best template has SNR {snr:.1f}, which noise alone "
                    f"can reach. Check that the time is within {TIME_WINDOW} s of the merger. The "
                    "posterior describes that one peak only."
                ),
            ]
        if snr > most_snr:
            messages.append(
                f"The signal has SNR {snr:.0f}, louder than the {most_snr:.0f} that the model was "
                "trained to. Use refine, and check for a glitch."
            )
        if tension > _MOST_TENSION:
            messages.append(
                f"The signal seems to lie outside the prior, by {tension:.1f} standard "
                "deviations. Fit a model with wider masses and spins."
            )
        for segment, strain in zip(self.segments, self.match.strains, strict=True):
            messages += _fit_doubts(segment, strain, snr)
        return messages


def _fit_doubts(segment: Segment, strain: np.ndarray, snr: float) -> list[str]:
    messages = []
    residual = abs(whitened(segment.strain - strain, segment.weights))
    residual[(segment.times < PROTECTED[0]) | (segment.times > PROTECTED[1])] = 0
    if residual.max() > THRESHOLD:
        messages.append(
            f"{segment.name} has a glitch of {residual.max():.0f} sigma at "
            f"{segment.times[residual.argmax()]:+.2f} s, too close to the signal to be removed, "
            "so the posterior may be biased. Leave this detector out, or use glitch-subtracted "
            "data."
        )
    power = whitened(strain, segment.weights) ** 2
    share = np.sum(abs(strain) ** 2 * segment.weights) / snr**2
    lost = (
        share
        * power[(segment.times < segment.begins) | segment.hole].sum()
        / max(power.sum(), 1e-300)
    )
    if lost > _MOST_LOST:
        messages.append(
            f"{lost:.0%} of the signal's power falls before the start of {segment.name}, in a gap "
            "or in a removed glitch, so the distance and masses may be biased. Give more data, "
            "or leave this detector out."
        )
    return messages


def series_by_detector(data: Any, known: Mapping[str, Detector]) -> dict[str, TimeSeries]:
    """Name each detector's strain. `data` is a series, a list of them, or a mapping from names."""
    several = isinstance(data, Sequence) and not isinstance(data, str)
    pairs = (
        data.items()
        if isinstance(data, Mapping)
        else [(None, item) for item in (data if several else [data])]
    )
    found: dict[str, TimeSeries] = {}
    for name, item in pairs:
        series = as_series(item)
        if series is None:
            raise InputError(
                "A ground-based model needs each detector's strain as `read` returns it, not a "
                f"{type(item).__name__}."
            )
        series = series if isinstance(series, TimeSeries) else series.in_time()
        if name and series.detector and name != series.detector:
            raise InputError(
                f"{series.name} says that it is from {series.detector}, but was given as {name}."
            )
        name = name or series.detector
        if name is None:
            raise InputError(
                f"{series.name} does not name its detector. Give it as H1=FILE, or as "
                f"{{'H1': strain}} in Python."
            )
        if name not in known:
            raise InputError(
                f"{series.name} is from {name}, but this model serves {', '.join(known)}."
            )
        if name in found:
            raise InputError(f"{found[name].name} and {series.name} are both from {name}.")
        found[name] = (
            dataclasses.replace(series, name=f"The {name} strain")
            if series.name == "The strain"
            else series
        )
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
    return {
        name: read_noise_curve(curve, detector=name)
        if isinstance(curve := given.get(name), str | Path)
        else as_noise_curve(curve)
        for name in names
    }
